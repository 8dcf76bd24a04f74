//! Logout tokens (OpenID Connect Back-Channel Logout §2.4).

use serde_json::json;

use crate::id::{SessionId, random_id};
use crate::keys::{KeyError, Keyring, SigningAlgorithm};
use crate::time::Timestamp;

/// The member of `events` that makes a JWT a logout token.
pub const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// §4 asks for two minutes at most. Each try gets a new token.
const LIFETIME_SECONDS: u32 = 120;

pub struct LogoutToken<'a> {
    pub issuer: &'a str,
    pub client_id: &'a str,
    pub session_id: SessionId,
    pub subject: Option<String>,
}

impl LogoutToken<'_> {
    /// Its header has a type of its own, so it passes for neither an ID token nor an access token (§4.1).
    pub fn encode(self, algorithm: SigningAlgorithm, keys: &Keyring, now: Timestamp) -> Result<String, KeyError> {
        let mut claims = json!({
            "iss": self.issuer,
            "aud": self.client_id,
            "iat": now.seconds(),
            "exp": now.plus_seconds(LIFETIME_SECONDS).seconds(),
            "jti": random_id(),
            "sid": self.session_id,
            "events": {LOGOUT_EVENT: {}},
        });
        if let Some(subject) = self.subject {
            claims["sub"] = subject.into();
        }
        let key = keys.signing_key(algorithm)?;
        key.sign(&key.logout_header, claims.to_string().as_bytes())
    }
}
