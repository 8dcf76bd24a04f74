//! The answer to a successful grant (RFC 6749 §5.1).

use secrecy::{ExposeSecret, SecretString};
use serde::{Serialize, Serializer};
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

fn exposed<S: Serializer>(secret: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

fn exposed_if_any<S: Serializer>(secret: &Option<SecretString>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(ExposeSecret::expose_secret).serialize(serializer)
}
