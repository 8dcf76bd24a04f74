//! What every handler shares.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_store::Store;

use crate::clock::Clock;
use crate::config::Settings;
use crate::fetch::Fetcher;
use crate::issuer::Issuer;
use crate::metrics::Metrics;
use crate::oauth::{ClientKeys, FeedWatch, SecretGuesses};
use crate::passwords::Passwords;

#[derive(Clone)]
pub(crate) struct App(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) store: Store,
    pub(crate) issuer: Issuer,
    pub(crate) settings: Settings,
    pub(crate) admin_token: Digest,
    pub(crate) client_keys: ClientKeys,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) feed_watch: FeedWatch,
    pub(crate) fetcher: Fetcher,
    /// For the `jwks_uri` of operators' clients, which strangers' slow hosts must not hold up.
    pub(crate) key_fetcher: Fetcher,
    /// Set once a shutdown has begun.
    pub(crate) leaving: AtomicBool,
    pub(crate) metrics: Metrics,
    pub(crate) passwords: Passwords,
    pub(crate) provider_fetcher: Fetcher,
    pub(crate) secret_guesses: SecretGuesses,
}

impl App {
    pub(crate) fn now(&self) -> Timestamp {
        self.clock.now()
    }
}

impl Deref for App {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}
