//! The one place where guesses at a secret are counted, on all nodes together. Secrets that programs send with every
//! request are counted in memory first: see [`SecretGuesses`](crate::SecretGuesses).

use tokenwheel_core::keys::Keyring;
use tokenwheel_store::{AuditEntry, GuessLimit, StoreError};

use crate::App;

const HOUR: u32 = 60 * 60;

pub enum Guess<T> {
    Right(T),
    Wrong,
    /// Right or wrong, it was one too many.
    Throttled {
        seconds: u32,
    },
}

/// `who` is hashed, because people type passwords into the username field.
pub fn limit(keys: &Keyring, domain: &'static str, who: &str, failures: u32, window_seconds: u32) -> GuessLimit {
    GuessLimit::new(keys.fingerprint(domain, who), failures, window_seconds)
}

/// Runs `attempt`, which gives `None` for a wrong guess, unless a limit is used up.
///
/// A guess is counted only once it has proved wrong, so a crowd with right passwords uses nothing up. Guesses that
/// are sent together still cannot pass a limit: each gets its verdict only if the limit has room when it is settled.
pub async fn check<T, E: From<StoreError>>(
    app: &App,
    limits: &[GuessLimit],
    attempt: impl Future<Output = Result<Option<T>, E>>,
) -> Result<Guess<T>, E> {
    let now = app.now();
    let throttled = |until| Ok(Guess::Throttled { seconds: now.seconds_until(until) });
    if let Some(until) = app.store.blocked_until(limits, now).await? {
        return throttled(until);
    }
    let found = attempt.await?;
    match app.store.settle_guess(limits, found.is_some(), now).await? {
        Ok(()) => Ok(found.map_or(Guess::Wrong, Guess::Right)),
        Err(until) => throttled(until),
    }
}

/// Adds an entry about refused guesses to the audit log, but so seldom that a guesser cannot fill it: once an hour for
/// each `source`, and 100 times an hour for each `kind` of guess.
pub async fn record(app: &App, kind: &str, source: &str, entry: AuditEntry) -> Result<(), StoreError> {
    let keys = &app.store.catalog().await?.keys;
    let limits = [
        limit(keys, "throttling entries by actor", &format!("{kind} {source}"), 1, HOUR),
        limit(keys, "throttling entries", kind, 100, HOUR),
    ];
    if app.store.blocked_until(&limits, entry.at).await?.is_none()
        && app.store.count_attempt(&limits, entry.at).await?.is_ok()
    {
        app.store.audit(entry).await?;
    }
    Ok(())
}
