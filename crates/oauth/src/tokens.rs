//! Signs the tokens of a successful grant (RFC 6749 §5.1).

use secrecy::SecretString;
use serde_json::Map;
use tokenwheel_core::client::{AccessTokenFormat, Client, ClientSettings, GrantType};
use tokenwheel_core::keys::{KeyError, Keyring, SigningAlgorithm};
use tokenwheel_core::openid;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::{Session, Terms};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::{AccessClaims, Confirmation, IdClaims, RefreshToken};
use tokenwheel_core::user::{Attributes, Standing};
use tokenwheel_service::ErrorCode::InvalidDpopProof;
use tokenwheel_service::metrics::Outcome;
use tokenwheel_service::profile::Issued;
use tokenwheel_service::{App, OAuthError, Tokens};
use tokenwheel_store::{Catalog, Started};
use tokio::sync::SemaphorePermit;

use super::request::OAuthRequest;
use super::{dpop, resources};

/// Issues tokens to one client.
pub struct TokenIssuer<'a> {
    app: &'a App,
    catalog: &'a Catalog,
    client: &'a Client,
    now: Timestamp,
    /// The thumbprint of the DPoP key that the request proved. The access token is bound to it.
    pub(super) key: Option<String>,
    /// The audiences that the request narrows the access token to.
    pub(super) resources: Vec<String>,
}

/// What an ID token says beyond its session (OpenID Connect Core §3.1.3.3).
pub(super) struct Identity {
    pub(super) claims: Attributes,
    pub(super) nonce: Option<String>,
}

impl<'a> TokenIssuer<'a> {
    /// Checks the request's `resource` and its DPoP proof. Call it once the grant is known to be
    /// genuine, and before it is spent.
    pub(super) async fn new(request: &'a OAuthRequest, client: &'a Client) -> Result<Self, OAuthError> {
        let resources = resources::requested(&request.app, client, &request.params)?;
        Self::narrowed_to(resources, request, client).await
    }

    pub(super) async fn narrowed_to(
        resources: Vec<String>,
        request: &'a OAuthRequest,
        client: &'a Client,
    ) -> Result<Self, OAuthError> {
        check_can_sign(&request.catalog.keys, &client.settings)?;
        let key = dpop::proven_key(request, client, None).await?;
        // RFC 9449 §5.2.
        if key.is_none() && client.settings.require_dpop {
            return Err(InvalidDpopProof.because("this client must send a DPoP proof"));
        }
        Ok(Self { key, resources, ..Self::for_host(&request.app, &request.catalog, client, request.now) })
    }

    /// For a host that has authenticated the user itself.
    pub fn for_host(app: &'a App, catalog: &'a Catalog, client: &'a Client, now: Timestamp) -> Self {
        Self { app, catalog, client, now, key: None, resources: Vec::new() }
    }

    /// The terms of the session that this request starts. `resources` are those that the user authorized.
    pub(super) fn terms(
        &self,
        authenticated_at: Option<Timestamp>,
        resources: Vec<String>,
    ) -> Result<Terms, OAuthError> {
        // RFC 9449 §5: a confidential client's refresh tokens are bound to its credentials instead.
        let terms = Terms {
            authenticated_at,
            resources,
            key: self.key.clone().filter(|_| self.client.settings.is_public()),
            ..Terms::default()
        };
        match terms.first_resource_outside(&self.resources) {
            Some(resource) => Err(resources::not_granted(resource)),
            None => Ok(terms),
        }
    }

    /// A session's first tokens. `nonce` is the authorization request's.
    pub fn for_login(&self, started: &Started, nonce: Option<String>) -> Result<Tokens, KeyError> {
        self.app.metrics.count(Outcome::Login);
        let Started { session, user } = started;
        let scope = &session.scope;
        let identity =
            scope.contains(openid::SCOPE).then(|| Identity { claims: openid::standard_claims(scope, user), nonce });
        self.for_session(session, &user.standing, scope, identity)
    }

    /// Call this only once `session` is durable as it stands.
    pub(super) fn for_session(
        &self,
        session: &Session,
        user: &Standing,
        scope: &ScopeSet,
        identity: Option<Identity>,
    ) -> Result<Tokens, KeyError> {
        let (keys, settings) = (&self.catalog.keys, &self.client.settings);
        let claims = AccessClaims::for_session(self.app.issuer.as_str(), self.client, session, scope, self.now);
        let id_token = identity.map(|Identity { claims: mut about_user, nonce }| {
            about_user.extend(self.catalog.scopes.released(scope.as_str(), settings, user));
            IdClaims { nonce, ..IdClaims::beside(&claims, session, about_user) }.encode(settings.id_token_alg, keys)
        });
        let refresh_token = settings.allows(GrantType::RefreshToken).then(|| RefreshToken::of_session(session, keys));
        Ok(Tokens { id_token: id_token.transpose()?, ..self.sign(claims, Some(session), Some(user), refresh_token)? })
    }

    /// An RSA signature takes as long as ten refreshes without one. A refresh holds this while it makes any, so a flood of them leaves
    /// room for other requests in between.
    pub(super) async fn wait_for_slow_signatures(&self, with_id_token: bool) -> Option<SemaphorePermit<'a>> {
        let settings = &self.client.settings;
        let is_slow = (with_id_token && settings.id_token_alg == SigningAlgorithm::Rs256)
            || (settings.access_token_format == AccessTokenFormat::Jwt
                && settings.access_token_alg == SigningAlgorithm::Rs256);
        if !is_slow {
            return None;
        }
        let turn = self.app.slow_signers.acquire().await.ok();
        tokio::task::yield_now().await;
        turn
    }

    /// The only token of a session that the client started with its own credentials.
    pub(super) fn for_bearer(&self, Started { session, user }: &Started) -> Result<Tokens, KeyError> {
        let claims =
            AccessClaims::for_session(self.app.issuer.as_str(), self.client, session, &session.scope, self.now);
        self.sign(claims, Some(session), Some(&user.standing), None)
    }

    pub(super) fn for_client(&self, scope: &ScopeSet) -> Result<Tokens, KeyError> {
        self.sign(AccessClaims::for_client(self.app.issuer.as_str(), self.client, scope, self.now), None, None, None)
    }

    pub(super) fn sign(
        &self,
        mut claims: AccessClaims,
        session: Option<&Session>,
        user: Option<&Standing>,
        refresh_token: Option<SecretString>,
    ) -> Result<Tokens, KeyError> {
        let (keys, client) = (&self.catalog.keys, self.client);
        claims.aud = claims.aud.limited_to(&self.resources);
        claims.cnf = self.key.clone().map(|jkt| Confirmation { jkt });
        let (profile, settings) = (self.app.profiles.of(client), &client.settings);
        claims.released =
            user.map(|user| self.catalog.scopes.released(&claims.scope, settings, user)).unwrap_or_default();
        let user = user.map(|user| user.kind);
        let is_respelled = settings.profile_claims && settings.access_token_format == AccessTokenFormat::Jwt;
        let access_token = match profile.respell_claims.filter(|_| is_respelled) {
            Some(respell) => {
                let respelled = respell(&mut claims, settings, user);
                claims.encode_respelled(respelled, settings, keys)?
            }
            None => claims.encode(settings, session, keys)?,
        };
        let mut tokens = Tokens {
            access_token,
            token_type: claims.token_type(),
            // The margin is not advertised.
            expires_in: (claims.exp - claims.iat).min(client.settings.access_token_ttl.into()),
            refresh_token,
            id_token: None,
            scope: claims.scope.clone(),
            extra: Map::new(),
        };
        (profile.shape_tokens)(&mut tokens, &Issued { client, claims: &claims, user });
        // A profile's own spelling of "Bearer" must not hide the binding.
        if claims.cnf.is_some() {
            tokens.token_type = claims.token_type();
        }
        Ok(tokens)
    }
}

/// A key that turned out to be missing after the grant was spent would cost the user their session.
pub fn check_can_sign(keys: &Keyring, client: &ClientSettings) -> Result<(), KeyError> {
    if client.access_token_format == AccessTokenFormat::Jwt {
        keys.signing_key(client.access_token_alg)?;
    }
    if client.scopes.contains(openid::SCOPE) {
        keys.signing_key(client.id_token_alg)?;
    }
    Ok(())
}
