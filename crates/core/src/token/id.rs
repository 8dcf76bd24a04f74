//! ID tokens (OpenID Connect Core §2).

use serde::{Deserialize, Serialize};
use tokenwheel_jose::{Compact, Header, Jws};

use super::AccessClaims;
use crate::id::SessionId;
use crate::keys::{KeyError, Keyring, SigningAlgorithm};
use crate::methods::LoginClaims;
use crate::secret::SecretString;
use crate::session::Session;
use crate::user::Attributes;

const LONGEST_LIFETIME_SECONDS: i64 = 3600;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdClaims {
    pub iss: String,
    pub sub: String,
    /// The client.
    pub aud: String,
    pub exp: i64,
    pub iat: i64,
    pub sid: SessionId,
    #[serde(flatten)]
    pub login: LoginClaims,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nonce: Option<String>,
    /// Standard and released claims alone, so that none can pose as one of the above.
    #[serde(flatten)]
    pub about_user: Attributes,
}

impl IdClaims {
    /// The one that goes out with the access token `access`.
    pub fn beside(access: &AccessClaims, session: &Session, about_user: Attributes) -> Self {
        Self {
            iss: access.iss.clone(),
            sub: access.sub.clone(),
            aud: access.client_id.clone(),
            exp: access.exp.min(access.iat + LONGEST_LIFETIME_SECONDS),
            iat: access.iat,
            sid: session.id,
            login: access.login.clone(),
            nonce: None,
            about_user,
        }
    }

    pub fn encode(&self, algorithm: SigningAlgorithm, keys: &Keyring) -> Result<SecretString, KeyError> {
        let json = serde_json::to_vec(self).map_err(|_| KeyError::Failed("encode claims"))?;
        let key = keys.signing_key(algorithm)?;
        Ok(key.sign(&key.id_header, &json)?.into())
    }

    /// The claims of an ID token that this server signed, expired or not. Its key may have been removed since,
    /// but not withdrawn (RP-Initiated Logout §2).
    ///
    /// The key is found by comparing whole headers, so an access token is never taken for one (RFC 8725 §3.11).
    pub fn decode(text: &str, keys: &Keyring) -> Option<Self> {
        let jws = Compact::split(text)?;
        match keys.signing_keys().iter().find(|key| key.id_header == *jws.header()) {
            Some(key) => key.verify(&key.id_header, &jws),
            None => Jws::split(text).filter(|jws| jws.has_type("JWT") && jws.is_signed_by_any(&keys.former))?.claims(),
        }
    }

    /// Whether `text` starts as our ID tokens do, but names no published key.
    pub fn names_unknown_key(text: &str, keys: &Keyring) -> bool {
        let header = Header::of(text);
        let is_like_ours = header.decode().is_some_and(|json| json.ends_with(br#","typ":"JWT"}"#));
        is_like_ours && keys.signing_keys().iter().all(|key| key.id_header != header)
    }
}
