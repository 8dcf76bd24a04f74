//! What every handler shares.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{Store, StoreError, Ticket};

use crate::client_keys::ClientKeys;
use crate::fetch::Fetcher;
use crate::metrics::Metrics;
use crate::passwords::Passwords;
use crate::profile::Profiles;
use crate::settings::Settings;
use crate::{Clock, FeedWatch, Issuer, SecretGuesses};

#[derive(Clone)]
pub struct App(pub Arc<Shared>);

pub struct Shared {
    pub store: Store,
    pub issuer: Issuer,
    pub settings: Settings,
    pub admin_token: Digest,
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
}

impl App {
    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// An unknown user costs one hash too.
    pub async fn is_password_of(&self, user: Option<&User>, password: &str) -> Result<bool, StoreError> {
        let hash = user.and_then(|user| user.password_hash.clone());
        let id = user.map_or("", |user| user.id.as_str());
        let is_right = self.passwords.verify(password.into(), hash).await?;
        is_right.ok_or_else(|| self.store.unreadable("users", id, "password_hash is of an unknown kind"))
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
