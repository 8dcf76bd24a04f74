//! Slows down guessing at client secrets that are short enough to guess.
//!
//! The counts are this node's alone, so that authenticating a client costs no database call.

use std::collections::HashMap;

use parking_lot::Mutex;
use tokenwheel_core::time::Timestamp;

use crate::http::ClientAddress;

const FAILURES_ALLOWED: u32 = 20;
const WINDOW_SECONDS: u32 = 60;
const CALLERS_TRACKED: usize = 10_000;

#[derive(Default)]
pub(crate) struct SecretGuesses(Mutex<HashMap<(String, ClientAddress), Window>>);

struct Window {
    failures: u32,
    ends_at: Timestamp,
}

impl SecretGuesses {
    /// Counts a guess if it was wrong. Gives the seconds to wait if the caller had none left,
    /// whether or not this one was right.
    pub(super) fn admit(
        &self,
        client_id: &str,
        address: ClientAddress,
        right: bool,
        now: Timestamp,
    ) -> Result<(), u32> {
        let key = (client_id.to_owned(), address);
        let mut windows = self.0.lock();
        match windows.get_mut(&key).filter(|window| now < window.ends_at) {
            Some(window) if window.failures >= FAILURES_ALLOWED => return Err(now.seconds_until(window.ends_at)),
            _ if right => {}
            Some(window) => window.failures += 1,
            None => {
                if windows.len() >= CALLERS_TRACKED {
                    windows.retain(|_, window| now < window.ends_at);
                }
                if windows.len() < CALLERS_TRACKED {
                    windows.insert(key, Window { failures: 1, ends_at: now.plus_seconds(WINDOW_SECONDS) });
                }
            }
        }
        Ok(())
    }
}
