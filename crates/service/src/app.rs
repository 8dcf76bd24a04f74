//! What every handler shares.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokenwheel_core::keys::Keyring;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::{AccessClaims, AccessToken, CompactToken, TokenError};
use tokenwheel_core::user::User;
use tokenwheel_store::{Store, StoreError, Ticket};

use crate::client_keys::ClientKeys;
use crate::fetch::Fetcher;
use crate::http::ClientAddress;
use crate::metrics::Metrics;
use crate::passwords::Passwords;
use crate::profile::Profiles;
use crate::settings::Settings;
use crate::{Clock, ErrorCode, FeedWatch, Issuer, OAuthError, SecretGuesses};

#[derive(Clone)]
pub struct App(pub Arc<Shared>);

pub struct Shared {
    pub store: Store,
    pub issuer: Issuer,
    pub settings: Settings,
    pub admin_token: Digest,
    /// The operator chose a short one, so wrong guesses can keep it out too.
    pub admin_token_is_guessable: bool,
    pub client_keys: ClientKeys,
    pub clock: Arc<dyn Clock>,
    pub feed_watch: FeedWatch,
    pub fetcher: Fetcher,
    /// For the `jwks_uri` of operators' clients, which strangers' slow hosts must not hold up.
    pub key_fetcher: Fetcher,
    /// Set once a shutdown has begun.
    pub leaving: AtomicBool,
    pub metrics: Metrics,
    pub passwords: Passwords,
    pub profiles: &'static Profiles,
    pub provider_fetcher: Fetcher,
    pub secret_guesses: SecretGuesses,
    /// Turns at RSA signatures. Each core has a few, so that the refreshes that follow still share a commit.
    pub slow_signers: tokio::sync::Semaphore,
}

impl App {
    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// An unknown user costs one hash too.
    pub async fn is_password_of(
        &self,
        user: Option<&User>,
        password: &str,
        from: ClientAddress,
    ) -> Result<bool, StoreError> {
        let hash = user.and_then(|user| user.password_hash.clone());
        let id = user.map_or("", |user| user.id.as_str());
        let is_right = self.passwords.verify(password.into(), hash, from).await?;
        is_right.ok_or_else(|| self.store.unreadable("users", id, "password_hash is of an unknown kind"))
    }

    /// The claims of an access token that this server issued, or why it is none.
    ///
    /// A token that another node may honour is our own trouble, and must not be called invalid. But anybody can make
    /// up one in a newer format, so that counts only once a newer node has migrated the database.
    pub async fn decode_access_token(
        &self,
        keys: &Keyring,
        text: &str,
    ) -> Result<Result<AccessClaims, TokenError>, OAuthError> {
        match AccessToken::decode(text, keys) {
            Ok(AccessToken::Whole(claims)) => Ok(Ok(claims)),
            Ok(AccessToken::Compact(token)) => Ok(Box::pin(self.claims_of(token)).await?.ok_or(TokenError::OwnerGone)),
            Err(error) => self.check_can_judge(error).await.map(|()| Err(error)),
        }
    }

    async fn claims_of(&self, token: CompactToken) -> Result<Option<AccessClaims>, StoreError> {
        let session = match token.session_id() {
            Some(id) => self.store.token_state(Some(id), None).await?.session,
            None => None,
        };
        let Some(client_id) = token.client_id(session.as_ref()) else { return Ok(None) };
        let client = self.store.catalog().await?.client(client_id).await?;
        Ok(client.and_then(|client| token.claims(self.issuer.as_str(), &client, session.as_ref())))
    }

    /// Fails if `error` is no proof that a token is invalid. See [`Self::decode_access_token`].
    pub async fn check_can_judge(&self, error: TokenError) -> Result<(), OAuthError> {
        if error == TokenError::UnreadableKey
            || (error == TokenError::NewerFormat && self.store.has_newer_schema().await?)
        {
            return Err(ErrorCode::TemporarilyUnavailable.because(error.to_string()));
        }
        Ok(())
    }

    /// The user whom `ticket` names, unless disabled or revoked since.
    pub async fn user_of<T>(&self, ticket: &Ticket<T>) -> Result<Option<User>, StoreError> {
        let Some(subject) = ticket.subject() else { return Ok(None) };
        Ok(self.store.user(subject).await?.filter(|user| ticket.belongs_to(user) && !user.standing.disabled))
    }
}

impl Deref for App {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}
