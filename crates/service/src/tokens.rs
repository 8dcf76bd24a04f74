//! The answer to a successful grant (RFC 6749 §5.1).

use secrecy::{ExposeSecret, SecretString};
use serde::ser::Error;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

/// A token response. A client's profile can add members.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Tokens {
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    pub access_token: SecretString,
    pub token_type: &'static str,
    pub expires_in: i64,
    /// Absent if the client may not use the refresh grant.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    pub refresh_token: Option<SecretString>,
    /// Present with the scope `openid`.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    pub id_token: Option<SecretString>,
    /// What was granted, which can differ from what was asked for.
    pub scope: String,
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    pub extra: Map<String, Value>,
}

/// An access token is base64url, dots and a prefix. Checking that it needs no escaping is quicker than escaping it.
fn exposed<S: Serializer>(token: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    let json = ["\"", token.expose_secret(), "\""].concat();
    RawValue::from_string(json).map_err(S::Error::custom)?.serialize(serializer)
}

fn exposed_if_any<S: Serializer>(secret: &Option<SecretString>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(ExposeSecret::expose_secret).serialize(serializer)
}
