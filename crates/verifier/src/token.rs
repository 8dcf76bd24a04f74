//! An access token that passed, and the checks that JWTs and introspection answers share.

use std::fmt;
use std::time::{Duration, SystemTime};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::clock::system_time;
use crate::error::VerifyError;

/// Where Tokenwheel spells some claims in another system's way, this one holds them as RFC 9068 has them.
const STANDARD_CLAIMS: &str = "tw_standard";

/// What a valid access token says. It does not hold the token itself.
///
/// In axum it is an extractor, on routes behind a [`VerifierLayer`](crate::VerifierLayer).
#[derive(Clone)]
pub struct AccessToken {
    pub(crate) claims: Claims,
    json: Vec<u8>,
    /// The verifier's time when the token passed, and its allowance for other clocks.
    pub(crate) checked_at: f64,
    pub(crate) leeway: Duration,
}

/// RFC 9068 §2.2 and RFC 7662 §2.2.
#[derive(Clone, Deserialize)]
pub(crate) struct Claims {
    pub(crate) iss: Option<String>,
    pub(crate) sub: Option<String>,
    pub(crate) aud: Option<Audience>,
    pub(crate) exp: Option<f64>,
    pub(crate) nbf: Option<f64>,
    pub(crate) iat: Option<f64>,
    pub(crate) jti: Option<String>,
    pub(crate) client_id: Option<String>,
    pub(crate) scope: Option<String>,
    pub(crate) sid: Option<String>,
    pub(crate) tw_epoch: Option<i64>,
    tw_wallet: Option<bool>,
    tw_accounts: Option<Vec<String>>,
    #[serde(default)]
    pub(crate) tw_sources: Vec<Source>,
    // Some servers give these three other types, which must not spoil a token for routes that do not read them.
    #[serde(default)]
    pub(crate) acr: Value,
    #[serde(default)]
    pub(crate) amr: Value,
    #[serde(default)]
    pub(crate) auth_time: Value,
    act: Option<Value>,
    cnf: Option<Value>,
}

/// A token that this one was exchanged from, directly or not.
#[derive(Clone, Deserialize)]
pub(crate) struct Source {
    pub(crate) jti: Option<String>,
    pub(crate) client_id: Option<String>,
    pub(crate) tw_epoch: Option<i64>,
}

/// RFC 7519 §4.1.3.
#[derive(Clone, Deserialize)]
#[serde(untagged)]
pub(crate) enum Audience {
    One(String),
    Many(Vec<String>),
}

impl AccessToken {
    /// The user. For client credentials, Tokenwheel puts the client here and gives no [`Self::session_id`].
    pub fn subject(&self) -> Option<&str> {
        self.claims.sub.as_deref()
    }

    /// The client that the token was issued to.
    pub fn client_id(&self) -> Option<&str> {
        self.claims.client_id.as_deref()
    }

    /// The session that the token belongs to.
    pub fn session_id(&self) -> Option<&str> {
        self.claims.sid.as_deref()
    }

    /// Who acts for the subject, if the token came from an exchange (RFC 8693 §4.1). At Tokenwheel, that
    /// is the client which exchanged it. Earlier actors are nested in the claim `act`.
    pub fn actor(&self) -> Option<&str> {
        self.claims.act.as_ref()?.get("sub")?.as_str()
    }

    /// Whether a wallet holds it. Such a token must never sign or move funds.
    pub fn is_wallet(&self) -> bool {
        self.claims.tw_wallet == Some(true)
    }

    /// The accounts that it is limited to; `None` if it has no such limit.
    ///
    /// The user may have typed them, so allow only those that [`Self::subject`] also owns.
    pub fn accounts(&self) -> Option<&[String]> {
        self.claims.tw_accounts.as_deref()
    }

    /// When the token expires. A JWT always has this.
    pub fn expires_at(&self) -> Option<SystemTime> {
        system_time(self.claims.exp?)
    }

    /// The scopes that it carries now, which can be fewer than it was issued with.
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.claims.scopes()
    }

    /// Whether [`Self::scopes`] includes this one.
    pub fn has_scope(&self, name: &str) -> bool {
        self.scopes().any(|held| held == name)
    }

    /// Fails with [`VerifyError::InsufficientScope`] unless it carries all of these scopes,
    /// which are separated by spaces.
    pub fn require_scope(&self, scope: &str) -> Result<(), VerifyError> {
        if scope.split_ascii_whitespace().all(|name| self.has_scope(name)) {
            return Ok(());
        }
        Err(VerifyError::InsufficientScope { required: scope.trim().to_owned() })
    }

    /// Any claim, or `None` if it is absent or not a `T`. `scope` is the same as [`Self::scopes`].
    pub fn claim<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let value = match name {
            "scope" => self.claims.scope.clone()?.into(),
            _ => serde_json::from_slice::<serde_json::Map<_, _>>(&self.json).ok()?.remove(name)?,
        };
        serde_json::from_value(value).ok()
    }

    pub(crate) fn parse(json: Vec<u8>) -> Option<Self> {
        let text = std::str::from_utf8(&json).ok()?;
        if text.contains(STANDARD_CLAIMS) {
            let mut all: serde_json::Map<String, Value> = serde_json::from_str(text).ok()?;
            if let Some(Value::Object(standard)) = all.remove(STANDARD_CLAIMS) {
                all.extend(standard);
                let json = serde_json::to_vec(&all).ok()?;
                return Some(Self::new(serde_json::from_value(all.into()).ok()?, json));
            }
        }
        Some(Self::new(serde_json::from_str(text).ok()?, json))
    }

    fn new(claims: Claims, json: Vec<u8>) -> Self {
        Self { claims, json, checked_at: 0.0, leeway: Duration::ZERO }
    }
}

impl fmt::Debug for AccessToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AccessToken")
            .field("subject", &self.claims.sub)
            .field("client_id", &self.claims.client_id)
            .field("scope", &self.claims.scope)
            .finish_non_exhaustive()
    }
}

impl Claims {
    pub(crate) fn scopes(&self) -> impl Iterator<Item = &str> {
        self.scope.as_deref().unwrap_or_default().split_ascii_whitespace()
    }

    /// RFC 9068 §4.
    pub(crate) fn check_audience(&self, wanted: &str) -> Result<(), VerifyError> {
        match &self.aud {
            Some(Audience::One(one)) if one == wanted => Ok(()),
            Some(Audience::Many(many)) if many.iter().any(|one| one == wanted) => Ok(()),
            _ => Err(VerifyError::WrongAudience),
        }
    }

    /// RFC 9449 §7.2: a token that is bound to a key must not pass as a bearer token.
    pub(crate) fn check_bearer(&self, dpop_required: bool) -> Result<(), VerifyError> {
        let cause = match self.cnf {
            Some(_) => "the access token is bound to a key, so it is no bearer token",
            None if dpop_required => "this API takes only tokens that are bound with DPoP",
            None => return Ok(()),
        };
        Err(VerifyError::Binding { cause })
    }

    /// RFC 9449 §6.1. Any other binding beside it would go unchecked.
    pub(crate) fn dpop_key(&self) -> Result<&str, VerifyError> {
        let only = self.cnf.as_ref().and_then(Value::as_object).filter(|bindings| bindings.len() == 1);
        let thumbprint = only.and_then(|bindings| bindings.get("jkt")?.as_str());
        thumbprint.ok_or(VerifyError::Binding { cause: "the access token is not bound to a DPoP key" })
    }

    /// RFC 7519 §4.1.4 and §4.1.5.
    pub(crate) fn check_time(&self, now: f64, leeway: Duration) -> Result<(), VerifyError> {
        let leeway = leeway.as_secs_f64();
        if now >= self.exp.ok_or(VerifyError::invalid("it has no exp"))? + leeway {
            return Err(VerifyError::Expired);
        }
        if self.nbf.is_some_and(|start| now + leeway < start) {
            return Err(VerifyError::NotYetValid);
        }
        Ok(())
    }
}
