//! Signs the tokens of a successful grant (RFC 6749 §5.1).

use secrecy::{ExposeSecret, SecretString};
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::keys::KeyError;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::Session;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::{AccessClaims, RefreshToken};
use tokenwheel_core::user::UserKind;
use tokenwheel_store::{Catalog, Started};

use crate::app::App;
use crate::metrics::Outcome;
use crate::profiles::{Issued, Profile};

/// A token response. A client's profile can add members.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct Tokens {
    #[serde(serialize_with = "exposed")]
    #[schema(value_type = String)]
    pub(crate) access_token: SecretString,
    pub(crate) token_type: &'static str,
    pub(crate) expires_in: i64,
    /// Absent if the client may not use the refresh grant.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, nullable = false)]
    pub(crate) refresh_token: Option<SecretString>,
    /// What was granted, which can differ from what was asked for.
    pub(crate) scope: String,
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    pub(crate) extra: Map<String, Value>,
}

/// Issues tokens to one client.
pub(crate) struct Issue<'a> {
    pub(crate) app: &'a App,
    pub(crate) catalog: &'a Catalog,
    pub(crate) client: &'a Client,
    pub(crate) now: Timestamp,
}

impl Issue<'_> {
    /// A session's first tokens.
    pub(crate) fn for_login(&self, started: &Started) -> Result<Tokens, KeyError> {
        self.app.metrics.count(Outcome::Login);
        self.for_session(&started.session, started.user.standing.kind, &started.session.scope)
    }

    /// Call this only once `session` is durable as it stands.
    pub(super) fn for_session(&self, session: &Session, user: UserKind, scope: &ScopeSet) -> Result<Tokens, KeyError> {
        let claims = AccessClaims::for_session(self.app.issuer.as_str(), self.client, session, scope, self.now);
        let refresh = RefreshToken { session_id: session.id, generation: session.generation };
        self.sign(&claims, Some(user), Some(refresh).filter(|_| self.client.settings.allows(GrantType::RefreshToken)))
    }

    pub(super) fn for_client(&self, scope: &ScopeSet) -> Result<Tokens, KeyError> {
        self.sign(&AccessClaims::for_client(self.app.issuer.as_str(), self.client, scope, self.now), None, None)
    }

    fn sign(
        &self,
        claims: &AccessClaims,
        user: Option<UserKind>,
        refresh: Option<RefreshToken>,
    ) -> Result<Tokens, KeyError> {
        let (keys, client) = (&self.catalog.keys, self.client);
        let mut tokens = Tokens {
            access_token: claims.encode(&client.settings, keys)?,
            token_type: "Bearer",
            // The margin is not advertised.
            expires_in: (claims.exp - claims.iat).min(client.settings.access_token_ttl.into()),
            refresh_token: refresh.map(|token| token.encode(keys)),
            scope: claims.scope.clone(),
            extra: Map::new(),
        };
        (Profile::of(client).shape_tokens)(&mut tokens, &Issued { client, claims, user });
        Ok(tokens)
    }
}

fn exposed<S: Serializer>(secret: &SecretString, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(secret.expose_secret())
}

fn exposed_if_any<S: Serializer>(secret: &Option<SecretString>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(ExposeSecret::expose_secret).serialize(serializer)
}
