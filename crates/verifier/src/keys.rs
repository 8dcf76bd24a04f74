//! The issuer's keys, fetched again when they change and never more than once a second.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokenwheel_jose::{Algorithm, JwkSet, Key};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use url::Url;

use crate::clock::Clock;
use crate::error::{BuildError, VerifyError};
use crate::remote::Remote;

const BETWEEN_FETCHES: Duration = Duration::from_secs(1);
const REFRESH_EVERY: Duration = Duration::from_secs(300);
/// After this long with no good fetch, a key might have been withdrawn unnoticed.
const TRUSTED_FOR: Duration = Duration::from_secs(3600);

pub(crate) struct Keys {
    remote: Remote,
    url: Url,
    clock: Arc<dyn Clock>,
    held: RwLock<Held>,
    /// Locked for the length of a fetch, so that there is one at a time.
    latest: Mutex<Fetch>,
}

struct Held {
    keys: Vec<Arc<Key>>,
    since: std::time::Instant,
}

struct Fetch {
    started: Instant,
    /// `None` if its caller was dropped on the way.
    outcome: Option<(Instant, Result<(), BuildError>)>,
}

impl Keys {
    pub(crate) async fn load(remote: Remote, url: Url, clock: Arc<dyn Clock>) -> Result<Self, BuildError> {
        let held = RwLock::new(Held { keys: Vec::new(), since: clock.monotonic() });
        let keys =
            Self { remote, url, clock, held, latest: Mutex::new(Fetch { started: Instant::now(), outcome: None }) };
        keys.fetch().await?;
        Ok(keys)
    }

    /// A key is called unknown only on the word of a fetch that began after the token arrived.
    pub(crate) async fn find(&self, id: Option<&str>, algorithm: Algorithm) -> Result<Arc<Key>, VerifyError> {
        if let Some(found) = self.held(id, algorithm) {
            return found;
        }
        Box::pin(self.refresh()).await.map_err(VerifyError::unavailable)?;
        self.held(id, algorithm).unwrap_or(Err(VerifyError::UnknownKey))
    }

    pub(crate) async fn keep_fresh(self: Arc<Self>) {
        loop {
            sleep(REFRESH_EVERY).await;
            // A failure is logged, and the keys in hand stay.
            let _ = self.refresh().await;
        }
    }

    fn held(&self, id: Option<&str>, algorithm: Algorithm) -> Option<Result<Arc<Key>, VerifyError>> {
        let held = self.held.read();
        if self.clock.monotonic().saturating_duration_since(held.since) > TRUSTED_FOR {
            return None;
        }
        let named = || held.keys.iter().filter(|key| id.is_none() || key.id.as_deref() == id);
        let mut fitting = named().filter(|key| key.algorithm == algorithm);
        match fitting.next() {
            Some(_) if id.is_none() && fitting.next().is_some() => {
                Some(Err(VerifyError::invalid("it has no kid, and the issuer has several keys")))
            }
            Some(key) => Some(Ok(key.clone())),
            None if id.is_some() && named().next().is_some() => {
                Some(Err(VerifyError::invalid("its key is for another algorithm")))
            }
            None => None,
        }
    }

    /// All who ask before the next fetch begins share it.
    async fn refresh(&self) -> Result<(), BuildError> {
        let asked = Instant::now();
        let mut latest = self.latest.lock().await;
        match &latest.outcome {
            Some((_, Ok(()))) if latest.started >= asked => return Ok(()),
            Some((ended, Err(error))) if *ended >= asked => return Err(error.clone()),
            _ => sleep_until(latest.started + BETWEEN_FETCHES).await,
        }
        *latest = Fetch { started: Instant::now(), outcome: None };
        let result = self.fetch().await.inspect_err(|error| tracing::warn!(%error, "cannot fetch the issuer's keys"));
        latest.outcome = Some((Instant::now(), result.clone()));
        result
    }

    async fn fetch(&self) -> Result<(), BuildError> {
        let since = self.clock.monotonic();
        let keys = self.remote.get(&self.url).await?.json::<JwkSet>()?.parse();
        *self.held.write() = Held { keys: keys.into_iter().map(Arc::new).collect(), since };
        Ok(())
    }
}
