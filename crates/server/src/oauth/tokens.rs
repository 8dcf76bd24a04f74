//! Signs the tokens of a successful grant (RFC 6749 §5.1).

use secrecy::{ExposeSecret, SecretString};
use serde::{Serialize, Serializer};
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::keys::{KeyError, Keyring};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::Session;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::{AccessClaims, RefreshToken};

use crate::issuer::Issuer;

/// A token response.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct Tokens {
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    access_token: SecretString,
    token_type: &'static str,
    expires_in: i64,
    /// Absent if the client may not use the refresh grant.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    refresh_token: Option<SecretString>,
    /// What was granted, which can differ from what was asked for.
    scope: String,
}

impl Tokens {
    /// Call this only once `session` is durable as it stands.
    pub(crate) fn for_session(
        issuer: &Issuer,
        keys: &Keyring,
        client: &Client,
        session: &Session,
        scope: &ScopeSet,
        now: Timestamp,
    ) -> Result<Self, KeyError> {
        let refresh = RefreshToken { session_id: session.id, generation: session.generation };
        Ok(Self {
            refresh_token: client.settings.allows(GrantType::RefreshToken).then(|| refresh.encode(keys)),
            ..Self::for_claims(AccessClaims::for_session(issuer.as_str(), client, session, scope, now), client, keys)?
        })
    }

    pub(super) fn for_claims(claims: AccessClaims, client: &Client, keys: &Keyring) -> Result<Self, KeyError> {
        Ok(Self {
            access_token: claims.encode(&client.settings, keys)?,
            token_type: "Bearer",
            expires_in: claims.exp - claims.iat,
            refresh_token: None,
            scope: claims.scope,
        })
    }
}

fn exposed<S: Serializer>(secret: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

fn exposed_if_any<S: Serializer>(secret: &Option<SecretString>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(ExposeSecret::expose_secret).serialize(serializer)
}
