//! Time, which tests can replace.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// Where a verifier gets the time.
pub trait Clock: Send + Sync + 'static {
    /// The time that a token's `exp` and `nbf` are compared with.
    fn now(&self) -> SystemTime;

    /// The time that staleness is measured in. It must never go back.
    fn monotonic(&self) -> Instant {
        Instant::now()
    }
}

pub(crate) struct SystemClock;

impl Clock for SystemClock {
    #[expect(clippy::disallowed_methods, reason = "this is the clock that gets injected")]
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }
}

/// A float, as RFC 7519 §2 allows dates to be.
pub(crate) fn unix_seconds(clock: &dyn Clock) -> f64 {
    clock.now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

pub(crate) fn system_time(unix_seconds: f64) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(unix_seconds).ok()?)
}
