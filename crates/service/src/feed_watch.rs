//! Waits for the revocation feed to change.

use std::time::Duration;

use tokenwheel_store::{FeedHead, Store, StoreError};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

const CHECK_EVERY: Duration = Duration::from_millis(100);

/// Lets all waiting polls share one database check. With nobody waiting, nothing runs.
pub struct FeedWatch {
    latest: Mutex<Option<Check>>,
    /// Cancelled at shutdown.
    pub stop: CancellationToken,
}

#[derive(Clone)]
struct Check {
    started: Instant,
    head: Result<FeedHead, StoreError>,
}

impl FeedWatch {
    pub fn new(stop: CancellationToken) -> Self {
        Self { latest: Mutex::default(), stop }
    }

    pub async fn until_changed(&self, store: &Store, seen: FeedHead) -> Result<(), StoreError> {
        let mut since = Instant::now();
        loop {
            let check = self.check_after(store, since).await;
            if check.head? != seen {
                return Ok(());
            }
            since = check.started;
        }
    }

    /// The lock is fair, so all who queue behind a check get its result before the next begins.
    async fn check_after(&self, store: &Store, since: Instant) -> Check {
        let mut latest = self.latest.lock().await;
        match &*latest {
            Some(check) if check.started > since => return check.clone(),
            Some(check) => sleep_until(check.started + CHECK_EVERY).await,
            None => {}
        }
        let started = Instant::now();
        latest.insert(Check { started, head: store.feed_head().await }).clone()
    }
}
