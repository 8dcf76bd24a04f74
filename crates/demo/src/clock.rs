//! Lets a story skip hours. The clock starts in the past, so that a server which is kept ends at the real time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokenwheel_core::time::Timestamp;
use tokenwheel_server::{Clock, SystemClock};

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 60 * MINUTE;
/// More than all the stories skip.
const HEAD_START: i64 = 20 * HOUR;

/// The seconds by which it is behind. Clones share them.
#[derive(Clone)]
pub struct StoryClock(Arc<AtomicI64>);

impl StoryClock {
    pub fn new() -> Self {
        Self(Arc::new(AtomicI64::new(HEAD_START)))
    }

    pub fn skip(&self, seconds: i64) {
        self.0.fetch_sub(seconds, Ordering::SeqCst);
    }

    pub fn catch_up(&self) {
        self.0.fetch_min(0, Ordering::SeqCst);
    }
}

impl Clock for StoryClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_millis(SystemClock.now().millis() - self.0.load(Ordering::SeqCst) * 1000)
    }
}

impl tokenwheel_verifier::Clock for StoryClock {
    fn now(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_millis(Clock::now(self).millis().unsigned_abs())
    }
}
