//! Slows down guessing at the admin token, and at client secrets that are short enough to guess.
//!
//! Authenticating a client must cost no database call, so a node counts in memory and adds to the
//! shared count afterwards. A guess for which that has no room stays owed, and its caller is refused
//! here until later windows have paid for it. More nodes so allow a larger first burst, but no
//! higher rate.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokenwheel_core::time::Timestamp;
use tokenwheel_store::{GuessLimit, StoreError};
use tokio::sync::Notify;

use crate::App;
use crate::http::ClientAddress;

const FAILURES_ALLOWED: u32 = 20;
const WINDOW_SECONDS: u32 = 60;
const CALLERS_TRACKED: usize = 10_000;
const RETRY_OWED: Duration = Duration::from_secs(1);

/// A secret of 32 characters or more is taken to be beyond online guessing.
pub fn is_guessable(secret: &str) -> bool {
    secret.len() < 32
}

/// A client and an address. Addresses for which there is no room share their client's `None`.
type Caller = (String, Option<ClientAddress>);

#[derive(Default)]
pub struct SecretGuesses {
    windows: Mutex<HashMap<Caller, Window>>,
    guessed: Notify,
}

#[derive(Default)]
struct Window {
    failures: u32,
    ends_at: Timestamp,
    /// Wrong guesses that the shared count lacks.
    owed: u32,
    /// Set from when the shared count refuses one until none is owed.
    shared_ends_at: Option<Timestamp>,
}

impl SecretGuesses {
    /// Stands in for a client's id, which cannot start with a space.
    pub const ADMIN_TOKEN: &str = " admin token";

    /// Counts a guess if it was wrong. Gives the seconds to wait if the caller had none left,
    /// whether or not this one was right.
    pub fn admit(&self, client_id: &str, address: ClientAddress, right: bool, now: Timestamp) -> Result<(), u32> {
        let mut key = (client_id.to_owned(), Some(address));
        let mut windows = self.windows.lock();
        if windows.len() >= CALLERS_TRACKED && !windows.contains_key(&key) {
            let shared = (client_id.to_owned(), None);
            if windows.get(&shared).is_none_or(|window| now >= window.ends_at) {
                windows.retain(|_, window| now < window.ends_at || window.shared_ends_at.is_some());
            }
            if windows.len() >= CALLERS_TRACKED {
                key = shared;
            }
        }
        if let Some(until) = windows.get(&key).and_then(|window| window.blocked_until(now)) {
            return Err(now.seconds_until(until).max(1));
        }
        if !right {
            windows.entry(key).or_default().count(now);
            self.guessed.notify_one();
        }
        Ok(())
    }

    /// One write at a time, so that guessing cannot flood the database.
    pub async fn keep_sharing(app: App) {
        let guesses = &app.secret_guesses;
        loop {
            let _ = tokio::time::timeout(RETRY_OWED, guesses.guessed.notified()).await;
            for (caller, owed) in guesses.due(app.now()) {
                if let Err(error) = guesses.share(&app, &caller, owed).await {
                    tracing::warn!(%error, "cannot share the count of wrong client secrets");
                    break;
                }
            }
        }
    }

    fn due(&self, now: Timestamp) -> Vec<(Caller, u32)> {
        let windows = self.windows.lock();
        let due = windows.iter().filter(|(_, window)| window.owed > 0 && window.shared_ends_at <= Some(now));
        due.map(|(caller, window)| (caller.clone(), window.owed)).collect()
    }

    async fn share(&self, app: &App, caller: &Caller, owed: u32) -> Result<(), StoreError> {
        let address = caller.1.map(|address| address.0.to_string()).unwrap_or_default();
        let key = app.store.catalog().await?.keys.fingerprint("secret guesses", &format!("{address} {}", caller.0));
        let limits = [GuessLimit::new(key, FAILURES_ALLOWED, WINDOW_SECONDS)];
        for _ in 0..owed {
            let counted = app.store.count_attempt(&limits, app.now()).await?;
            if let Some(window) = self.windows.lock().get_mut(caller) {
                window.note(counted);
            }
            if counted.is_err() {
                break;
            }
        }
        Ok(())
    }
}

impl Window {
    fn blocked_until(&self, now: Timestamp) -> Option<Timestamp> {
        let used_up = now < self.ends_at && self.failures >= FAILURES_ALLOWED;
        used_up.then_some(self.ends_at).max(self.shared_ends_at)
    }

    fn count(&mut self, now: Timestamp) {
        if now >= self.ends_at {
            (self.failures, self.ends_at) = (0, now.plus_seconds(WINDOW_SECONDS));
        }
        self.failures += 1;
        self.owed = self.owed.saturating_add(1);
    }

    fn note(&mut self, counted: Result<(), Timestamp>) {
        match counted {
            Ok(()) => self.owed = self.owed.saturating_sub(1),
            Err(until) => self.shared_ends_at = Some(until),
        }
        if self.owed == 0 {
            self.shared_ends_at = None;
        }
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
        assert_eq!(guesses.windows.lock().len(), 1);
    }
}
