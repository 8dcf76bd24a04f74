//! The path of one token through the checks.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, header};
use tokio::task::JoinSet;

use crate::builder::Builder;
use crate::clock::{Clock, unix_seconds};
use crate::error::VerifyError;
use crate::feed::{Feed, Standing};
use crate::introspection::Introspection;
use crate::jwk::Algorithm;
use crate::jwt::Jwt;
use crate::keys::Keys;
use crate::layer::VerifierLayer;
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

    /// Checks a request's app key alone, and gives the id of the client that it belongs to.
    pub fn verify_app_key(&self, headers: &HeaderMap) -> Result<String, VerifyError> {
        let feed = self
            .0
            .feed
            .as_ref()
            .ok_or_else(|| VerifyError::unavailable("app keys come through the revocation feed"))?;
        let (keys, freshness) = feed.app_keys();
        match freshness.and_then(|()| keys.holder(headers))? {
            (_, app) if app.disabled => Err(VerifyError::AppKey),
            (client_id, _) => Ok(client_id.to_owned()),
        }
    }

    /// Checks the bearer token in a request's `Authorization` header (RFC 6750 §2.1), and its app
    /// key if it needs one.
    pub async fn verify_headers(&self, headers: &HeaderMap) -> Result<AccessToken, VerifyError> {
        let Some(feed) = &self.0.feed else { return self.verify(&bearer_token(headers)?).await };
        let (keys, freshness) = feed.app_keys();
        let holder = || freshness.clone().and_then(|()| keys.holder(headers));
        let always = self.0.rules.require_app_key;
        if always {
            holder()?;
        }
        let text = bearer_token(headers);
        let verified = match &text {
            Ok(text) => self.verify(text).await,
            Err(error) => Err(error.clone()),
        };
        // A fault in the app key comes before anything that would be a 401.
        let client_id = match &verified {
            Ok(token) => token.claims.client_id.clone(),
            Err(
                VerifyError::Expired | VerifyError::Revoked | VerifyError::WrongAudience | VerifyError::NotYetValid,
            ) => text.ok().and_then(|text| Jwt::split(&text)?.client_id()),
            // With no genuine token to name the client, the app key does.
            Err(error @ (VerifyError::Missing | VerifyError::Invalid { .. } | VerifyError::UnknownKey))
                if keys.is_sent(headers) =>
            {
                let forbidden = holder()?.1.forbid_never_issued_tokens && matches!(error, VerifyError::Invalid { .. });
                return if forbidden { Err(VerifyError::NeverIssued) } else { verified };
            }
            Err(_) => None,
        };
        let must_match = keys.is_required_by(client_id.as_deref()) || (always && verified.is_ok());
        if must_match && Some(holder()?.0) != client_id.as_deref() {
            return Err(VerifyError::AppKey);
        }
        verified
    }

    /// Checks a token alone, with no app key. To require scopes, follow it with [`AccessToken::require_scope`].
    pub async fn verify(&self, token: &str) -> Result<AccessToken, VerifyError> {
        let shared = &*self.0;
        match (&shared.keys, Jwt::split(token)) {
            (Some(keys), Some(jwt)) => shared.check_jwt(token, &jwt, keys).await,
            _ if !could_be_opaque(token) => Err(VerifyError::invalid("it is malformed")),
            _ => Box::pin(shared.introspect(token)).await,
        }
    }
}

impl Shared {
    /// RFC 9068 §4.
    async fn check_jwt(&self, text: &str, jwt: &Jwt<'_>, keys: &Keys) -> Result<AccessToken, VerifyError> {
        let rules = &self.rules;
        let algorithm = jwt.check_header(&rules.algorithms, &rules.jwt_types)?;
        let key = match keys.find(jwt.key_id(), algorithm).await {
            // A cache in front of the server can be behind.
            Err(VerifyError::UnknownKey) if self.feed.as_ref().is_some_and(|feed| feed.lists_key(jwt.key_id())) => {
                return Err(VerifyError::unavailable("the feed lists a key that the published key set lacks"));
            }
            found => found?,
        };
        let mut token = jwt.open(&key)?;
        if token.claims.iss.as_ref() != Some(&rules.issuer) {
            return Err(VerifyError::invalid("it is from another issuer"));
        }
        token.claims.check_audience(&rules.audience)?;
        token.claims.check_unbound()?;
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
        token.claims.check_unbound()?;
        Ok(token)
    }
}

fn bearer_token(headers: &HeaderMap) -> Result<String, VerifyError> {
    let mut values = headers.get_all(header::AUTHORIZATION).iter();
    let value = values.next().ok_or(VerifyError::Missing)?;
    if values.next().is_some() {
        return Err(VerifyError::Ambiguous);
    }
    match String::from_utf8_lossy(value.as_bytes()).split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("Bearer") => Ok(token.trim().to_owned()),
        _ => Err(VerifyError::Missing),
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
