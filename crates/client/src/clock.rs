//! Where the time comes from.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// The time by which tokens age. Timeouts and back-off use Tokio's timer.
pub trait Clock: Send + Sync + 'static {
    /// The time of day. It may be wrong, and it may jump.
    fn now(&self) -> SystemTime;

    /// The time since the machine started, which nobody can set back.
    fn uptime(&self) -> Option<Duration> {
        None
    }
}

pub(crate) struct SystemClock;

impl Clock for SystemClock {
    #[expect(clippy::disallowed_methods, reason = "this is the clock that gets injected")]
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    /// Unlike `Instant`, this counts sleep and means the same in every process.
    #[cfg(target_os = "linux")]
    fn uptime(&self) -> Option<Duration> {
        let text = std::fs::read_to_string("/proc/uptime").ok()?;
        Duration::try_from_secs_f64(text.split(' ').next()?.parse().ok()?).ok()
    }
}

/// A reading of both clocks.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Moment {
    unix_ms: u64,
    uptime_ms: Option<u64>,
}

/// Time services make corrections of this size all the time.
const SMALL_STEP_MS: u64 = 2000;

impl Moment {
    pub fn now(clock: &dyn Clock) -> Self {
        let millis = |time: Duration| u64::try_from(time.as_millis()).unwrap_or(u64::MAX);
        Self {
            unix_ms: clock.now().duration_since(UNIX_EPOCH).map_or(0, millis),
            uptime_ms: clock.uptime().map(millis),
        }
    }

    /// The longer of the two clocks' answers; across a restart, uptime can only fall short.
    /// `None` if the time of day now lies before `earlier`, so that there is no telling.
    pub fn since(self, earlier: Self) -> Option<Duration> {
        let by_day = self.unix_ms.saturating_add(SMALL_STEP_MS).checked_sub(earlier.unix_ms)?;
        let by_uptime = self.uptime_ms.zip(earlier.uptime_ms).map_or(0, |(now, then)| now.saturating_sub(then));
        Some(Duration::from_millis(by_day.saturating_sub(SMALL_STEP_MS).max(by_uptime)))
    }
}
