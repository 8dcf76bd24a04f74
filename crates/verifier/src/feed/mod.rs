//! Follows a Tokenwheel server's revocation feed.

mod state;
mod wire;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use tokio::time::sleep;
use url::Url;

pub(crate) use self::state::Standing;
use self::state::State;
use crate::app_keys::AppKeys;
use crate::clock::{Clock, unix_seconds};
use crate::error::{BuildError, VerifyError};
use crate::remote::Remote;
use crate::token::Claims;

/// Below the idle limits that proxies usually have.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// Bounds the rate of polls when revocations never pause.
const BETWEEN_POLLS: Duration = Duration::from_millis(50);
const LONGEST_BACK_OFF: Duration = Duration::from_millis(800);

pub(crate) struct Feed {
    remote: Remote,
    url: Url,
    clock: Arc<dyn Clock>,
    max_staleness: Duration,
    known: RwLock<Known>,
}

#[derive(Default)]
struct Known {
    state: State,
    app_keys: Arc<AppKeys>,
    cursor: String,
    /// When the last poll that reached the feed's end was sent. Its answer may have been delayed.
    complete_at: Option<Instant>,
    failure: Option<BuildError>,
}

impl Feed {
    /// Returns once it has caught up.
    pub(crate) async fn load(
        remote: Remote,
        url: Url,
        clock: Arc<dyn Clock>,
        max_staleness: Duration,
    ) -> Result<Self, BuildError> {
        let feed = Self { remote, url, clock, max_staleness, known: RwLock::default() };
        feed.catch_up(Duration::ZERO).await?;
        Ok(feed)
    }

    pub(crate) async fn follow(self: Arc<Self>) {
        // Knowledge gets up to two waits old, which leaves half the allowance for trouble.
        let usual_wait = (self.max_staleness / 4).min(LONGEST_WAIT);
        let mut pause = BETWEEN_POLLS;
        loop {
            let in_good_time = {
                let known = self.known.read();
                known.failure.is_none() && self.age(&known) < self.max_staleness / 2
            };
            let failure = self.catch_up(if in_good_time { usual_wait } else { Duration::ZERO }).await.err();
            let earlier = std::mem::replace(&mut self.known.write().failure, failure.clone());
            match &failure {
                Some(error) if failure != earlier => tracing::warn!(%error, "cannot follow the revocation feed"),
                None if earlier.is_some() => tracing::info!("following the revocation feed again"),
                _ => {}
            }
            pause = if failure.is_some() { (pause * 2).min(LONGEST_BACK_OFF) } else { BETWEEN_POLLS };
            sleep(pause).await;
        }
    }

    pub(crate) fn judge(&self, claims: &Claims, key_id: Option<&str>, now: f64) -> Result<Standing, VerifyError> {
        let known = self.known.read();
        self.check_fresh(&known)?;
        Ok(known.state.judge(claims, key_id, now))
    }

    /// The app keys as last heard, and whether that is recent enough to judge a key by.
    pub(crate) fn app_keys(&self) -> (Arc<AppKeys>, Result<(), VerifyError>) {
        let known = self.known.read();
        (known.app_keys.clone(), self.check_fresh(&known))
    }

    fn check_fresh(&self, known: &Known) -> Result<(), VerifyError> {
        if self.age(known) <= self.max_staleness {
            return Ok(());
        }
        let cause = known.failure.as_ref().map_or("no answer yet".to_owned(), ToString::to_string);
        Err(VerifyError::unavailable(format!("the revocation feed is stale: {cause}")))
    }

    pub(crate) fn lists_key(&self, id: Option<&str>) -> bool {
        self.known.read().state.lists_key(id)
    }

    /// Keeps the server's answer about a token that was [`Standing::Undecided`] at `revision`.
    pub(crate) fn remember(&self, claims: &Claims, revision: u64) {
        self.known.write().state.remember(claims, revision);
    }

    fn age(&self, known: &Known) -> Duration {
        known.complete_at.map_or(Duration::MAX, |sent| self.clock.monotonic().saturating_duration_since(sent))
    }

    async fn catch_up(&self, mut wait: Duration) -> Result<(), BuildError> {
        loop {
            let (cursor, wait_ms) = (self.known.read().cursor.clone(), wait.as_millis().to_string());
            let sent = self.clock.monotonic();
            let answer = self.remote.post(&self.url, &[("cursor", &cursor), ("wait_ms", &wait_ms)], wait).await?;
            let wire::Versioned { version } = answer.json()?;
            if version != wire::VERSION {
                let cause = format!("the revocation feed has format version {version}: upgrade tokenwheel-verifier");
                return Err(BuildError::Configuration(cause));
            }
            let mut page: wire::Page = answer.json()?;
            let more = page.more;

            let mut known = self.known.write();
            known.cursor.clone_from(&page.cursor);
            known.app_keys = Arc::new(std::mem::take(&mut page.app_keys));
            known.state.apply(page);
            if !more {
                known.complete_at = Some(sent);
                known.state.prune(unix_seconds(&*self.clock));
                return Ok(());
            }
            wait = Duration::ZERO;
        }
    }
}
