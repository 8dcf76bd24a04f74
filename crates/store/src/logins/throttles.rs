//! Counts of failed guesses and of single-use proofs, shared by all nodes.

use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;

use crate::Store;
use crate::db::{Pending, Tx, params};
use crate::error::Result;

/// At most `failures` wrong guesses under `key`, within `window_seconds` of the first.
#[derive(Clone, Copy, Debug)]
pub struct GuessLimit {
    pub key: Digest,
    pub failures: u32,
    pub window_seconds: u32,
    /// See [`Self::guarding`].
    guarded: Option<Digest>,
}

/// What of a user's is being guessed.
#[derive(Clone, Copy, Debug)]
pub enum Guarded {
    Password,
    Code,
}

impl Guarded {
    fn of(self, subject: &str) -> Digest {
        let kind = match self {
            Self::Password => "password",
            Self::Code => "code",
        };
        Digest::sha256(format!("{kind} of {subject}").as_bytes())
    }
}

impl GuessLimit {
    pub fn new(key: Digest, failures: u32, window_seconds: u32) -> Self {
        Self { key, failures, window_seconds, guarded: None }
    }

    /// Makes it one of the user's locks, which an operator can see and lift.
    #[must_use]
    pub fn guarding(self, what: Guarded, subject: &str) -> Self {
        Self { guarded: Some(what.of(subject)), ..self }
    }
}

impl Store {
    /// The time at which to try again, if any of the limits is used up.
    pub fn blocked_until(&self, limits: &[GuessLimit], now: Timestamp) -> Pending<'_, Option<Timestamp>> {
        let limits = limits.to_vec();
        self.db.read(move |tx| async move {
            let mut blocked_until = None;
            for limit in &limits {
                let sql = "SELECT expires_at FROM throttles WHERE digest = $1 AND failures >= $2 AND expires_at > $3";
                blocked_until = blocked_until
                    .max(tx.optional(sql, &params![limit.key, limit.failures, now], |row| row.take()).await?);
            }
            Ok(blocked_until)
        })
    }

    /// Counts one attempt against every limit. If any is used up, counts nothing and gives the time
    /// at which to try again.
    pub fn count_attempt(&self, limits: &[GuessLimit], now: Timestamp) -> Pending<'_, Result<(), Timestamp>> {
        self.settle_guess(limits, false, now)
    }

    /// The same for a guess, which counts only if it was wrong. A right one takes the same locks and statements, so it
    /// cannot overtake the wrong ones that were sent with it, and nothing shows which of the refused ones it was.
    pub fn settle_guess(
        &self,
        limits: &[GuessLimit],
        was_right: bool,
        now: Timestamp,
    ) -> Pending<'_, Result<(), Timestamp>> {
        let limits = in_lock_order(limits);
        self.db
            .write(move |tx| async move {
                tx.script("SAVEPOINT guess").await?;
                let mut blocked_until = None;
                for limit in &limits {
                    let sql = "INSERT INTO throttles (digest, failures, expires_at, guarded, allowed) VALUES ($1, 1, $3, $4, $5)
                        ON CONFLICT (digest) DO UPDATE SET guarded = $4, allowed = $5,
                            failures = CASE WHEN throttles.expires_at > $2 THEN throttles.failures + 1 ELSE 1 END,
                            expires_at = CASE WHEN throttles.expires_at > $2 AND throttles.failures > 0 THEN throttles.expires_at ELSE $3 END
                        RETURNING failures, expires_at";
                    let window_ends = now.plus_seconds(limit.window_seconds);
                    let (failures, until): (u32, Timestamp) =
                        tx.one(sql, &params![limit.key, now, window_ends, limit.guarded, limit.failures], |row| Ok((row.take()?, row.take()?))).await?;
                    if failures > limit.failures {
                        blocked_until = blocked_until.max(Some(until));
                    }
                }
                if blocked_until.is_some() || was_right { tx.script("ROLLBACK TO guess").await?;
                }
                Ok(blocked_until.map_or(Ok(()), Err))
            })
    }

    /// When the last lock ends that wrong guesses have put on the user, from whatever address.
    pub fn locked_until(&self, subject: &str, now: Timestamp) -> Pending<'_, Option<Timestamp>> {
        let [password, code] = [Guarded::Password, Guarded::Code].map(|what| what.of(subject));
        let sql = "SELECT MAX(expires_at) FROM throttles WHERE guarded IN ($1, $2) AND failures >= allowed AND expires_at > $3";
        self.db.read(move |tx| async move { tx.one(sql, &params![password, code, now], |row| row.nullable()).await })
    }

    /// Forgets the wrong guesses at the user's password and codes.
    pub fn unlock(&self, subject: &str) -> Pending<'_, ()> {
        let subject = subject.to_owned();
        self.db.write(move |tx| async move {
            forget_guesses(&tx, Guarded::Password, &subject).await?;
            forget_guesses(&tx, Guarded::Code, &subject).await
        })
    }

    /// Notes a use of something that may be used once, for `seconds`. Of any number of calls, one gets true.
    pub fn first_use(&self, key: Digest, seconds: u32, now: Timestamp) -> Pending<'_, bool> {
        let sql = "INSERT INTO throttles (digest, failures, expires_at) VALUES ($1, 1, $2) ON CONFLICT DO NOTHING";
        let until = now.plus_seconds(seconds);
        self.db.write(move |tx| async move { Ok(tx.execute(sql, &params![key, until]).await? > 0) })
    }

    /// Takes back an attempt that turned out to cost nothing.
    pub fn refund_attempt(&self, limits: &[GuessLimit]) -> Pending<'_, ()> {
        let limits = in_lock_order(limits);
        self.db.write(|tx| async move {
            for limit in &limits {
                let sql = "UPDATE throttles SET failures = failures - 1 WHERE digest = $1 AND failures > 0";
                tx.execute(sql, &params![limit.key]).await?;
            }
            Ok(())
        })
    }
}

fn in_lock_order(limits: &[GuessLimit]) -> Vec<GuessLimit> {
    let mut limits = limits.to_vec();
    limits.sort_by_key(|limit| limit.key.0);
    limits
}

pub(crate) async fn forget_guesses(tx: &Tx, what: Guarded, subject: &str) -> Result<()> {
    let lock = tx.lock("ORDER BY digest FOR UPDATE");
    let sql = format!("DELETE FROM throttles WHERE digest IN (SELECT digest FROM throttles WHERE guarded = $1 {lock})");
    tx.execute(&sql, &params![what.of(subject)]).await.map(drop)
}
