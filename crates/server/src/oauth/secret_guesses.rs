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

/// By client and address. Addresses for which there is no room share their client's `None`.
#[derive(Default)]
pub(crate) struct SecretGuesses(Mutex<HashMap<(String, Option<ClientAddress>), Window>>);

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
        let mut key = (client_id.to_owned(), Some(address));
        let mut windows = self.0.lock();
        if windows.len() >= CALLERS_TRACKED && !windows.contains_key(&key) {
            let shared = (client_id.to_owned(), None);
            if windows.get(&shared).is_none_or(|window| now >= window.ends_at) {
                windows.retain(|_, window| now < window.ends_at);
            }
            if windows.len() >= CALLERS_TRACKED {
                key = shared;
            }
        }
        match windows.get_mut(&key).filter(|window| now < window.ends_at) {
            Some(window) if window.failures >= FAILURES_ALLOWED => return Err(now.seconds_until(window.ends_at)),
            _ if right => {}
            Some(window) => window.failures += 1,
            None => drop(windows.insert(key, Window { failures: 1, ends_at: now.plus_seconds(WINDOW_SECONDS) })),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_full_table_still_throttles() {
        let (guesses, now) = (SecretGuesses::default(), Timestamp::default());
        let guess = |number: u32, now| guesses.admit("app", ClientAddress(Ipv4Addr::from(number).into()), false, now);
        let admitted = (0..11_000).filter(|number| guess(*number, now).is_ok()).count();
        assert_eq!(admitted, CALLERS_TRACKED + FAILURES_ALLOWED as usize);
        assert_eq!(guess(11_000, now.plus_seconds(WINDOW_SECONDS)), Ok(()));
        assert_eq!(guesses.0.lock().len(), 1);
    }
}
