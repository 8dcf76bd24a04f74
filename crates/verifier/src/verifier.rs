//! The path of one token through the checks.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokenwheel_jose::{Algorithm, Jws};
use tokio::task::JoinSet;

use crate::builder::Builder;
use crate::clock::{Clock, unix_seconds};
use crate::dpop::Dpop;
use crate::error::VerifyError;
use crate::feed::{Feed, Standing};
use crate::introspection::Introspection;
use crate::jwt;
use crate::keys::Keys;
use crate::layer::VerifierLayer;
use crate::resource::ResourceMetadata;
use crate::token::AccessToken;

/// Longer than HTTP servers let a header be. It keeps a caller from making introspection fail.
const LONGEST_OPAQUE_TOKEN: usize = 16 * 1024;

/// Checks the access tokens of one issuer for one API.
///
/// Clones share everything. Background work ends when the last clone and layer are dropped.
#[derive(Clone)]
pub struct Verifier(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) rules: Rules,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) keys: Option<Arc<Keys>>,
    pub(crate) feed: Option<Arc<Feed>>,
    pub(crate) introspection: Option<Introspection>,
    pub(crate) dpop: Option<Dpop>,
    pub(crate) metadata: Option<ResourceMetadata>,
    /// Dropping it aborts them.
    pub(crate) _tasks: JoinSet<()>,
}

#[derive(Clone, Debug)]
pub(crate) struct Rules {
    pub(crate) issuer: String,
    pub(crate) audience: String,
    pub(crate) algorithms: Vec<Algorithm>,
    pub(crate) jwt_types: Vec<String>,
    pub(crate) leeway: Duration,
    pub(crate) introspection_needs_audience: bool,
    pub(crate) require_app_key: bool,
    pub(crate) require_dpop: bool,
}

impl Verifier {
    /// `issuer` is exactly what the server puts in `iss`, and `audience` is this API's name in `aud`.
    pub fn builder(issuer: impl Into<String>, audience: impl Into<String>) -> Builder {
        Builder::new(issuer.into(), audience.into())
    }

    /// A tower layer that lets only requests with a valid token through.
    pub fn layer(&self) -> VerifierLayer {
        VerifierLayer::new(self.clone())
    }

    /// A tower layer for calls that have no user. It asks for an app key, and looks at no token.
    pub fn app_key_layer(&self) -> VerifierLayer {
        VerifierLayer::for_app_key(self.clone())
    }

    /// The document that [`Builder::resource_metadata`] asked for, which the API must serve.
    pub fn resource_metadata(&self) -> Option<&ResourceMetadata> {
        self.0.metadata.as_ref()
    }

    /// Checks a bearer token alone, with no app key. To require scopes, follow it with [`AccessToken::require_scope`].
    pub async fn verify(&self, token: &str) -> Result<AccessToken, VerifyError> {
        let token = self.0.check_token(token).await?;
        token.claims.check_bearer(self.0.rules.require_dpop)?;
        Ok(token)
    }
}

impl Shared {
    /// All but its binding to a key, which the caller must check.
    pub(crate) async fn check_token(&self, token: &str) -> Result<AccessToken, VerifyError> {
        let mut token = match (&self.keys, Jws::split(token)) {
            (Some(keys), Some(jwt)) => self.check_jwt(token, &jwt, keys).await,
            _ if !could_be_opaque(token) => Err(VerifyError::invalid("it is malformed")),
            _ => Box::pin(self.introspect(token)).await,
        }?;
        (token.checked_at, token.leeway) = (unix_seconds(&*self.clock), self.rules.leeway);
        Ok(token)
    }

    /// RFC 9068 §4.
    async fn check_jwt(&self, text: &str, jwt: &Jws<'_>, keys: &Keys) -> Result<AccessToken, VerifyError> {
        let rules = &self.rules;
        let algorithm = jwt::check_header(jwt, rules)?;
        let key = match keys.find(jwt.key_id(), algorithm).await {
            // A cache in front of the server can be behind.
            Err(VerifyError::UnknownKey) if self.feed.as_ref().is_some_and(|feed| feed.lists_key(jwt.key_id())) => {
                return Err(VerifyError::unavailable("the feed lists a key that the published key set lacks"));
            }
            found => found?,
        };
        let mut token = jwt::open(jwt, &key)?;
        if token.claims.iss.as_ref() != Some(&rules.issuer) {
            return Err(VerifyError::invalid("it is from another issuer"));
        }
        token.claims.check_audience(&rules.audience)?;
        let now = unix_seconds(&*self.clock);
        token.claims.check_time(now, rules.leeway)?;

        let Some(feed) = &self.feed else { return Ok(token) };
        match feed.judge(&token.claims, key.id.as_deref(), now)? {
            Standing::Unchanged => {}
            Standing::Narrowed(scope) => token.claims.scope = Some(scope),
            Standing::Revoked => return Err(VerifyError::Revoked),
            Standing::Undecided(revision) => {
                let today = Box::pin(self.introspect(text)).await?.claims;
                (token.claims.scope, token.claims.exp) = (today.scope, today.exp.or(token.claims.exp));
                if let Some(revision) = revision {
                    feed.remember(&token.claims, revision);
                }
            }
        }
        Ok(token)
    }

    /// The server has checked the time, by its own clock (RFC 7662 §4).
    async fn introspect(&self, text: &str) -> Result<AccessToken, VerifyError> {
        let Some(introspection) = &self.introspection else {
            return Err(VerifyError::invalid("it is no JWT, and this verifier is not set up to introspect"));
        };
        let token = introspection.ask(text).await?;
        if token.claims.iss.as_ref().is_some_and(|issuer| *issuer != self.rules.issuer) {
            return Err(VerifyError::invalid("it is from another issuer"));
        }
        if token.claims.aud.is_some() || self.rules.introspection_needs_audience {
            token.claims.check_audience(&self.rules.audience)?;
        }
        Ok(token)
    }
}

fn could_be_opaque(token: &str) -> bool {
    (1..=LONGEST_OPAQUE_TOKEN).contains(&token.len()) && token.bytes().all(|byte| byte.is_ascii_graphic())
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("rules", &self.0.rules).finish_non_exhaustive()
    }
}
