//! Removes dead rows, a few at a time so that no request waits behind it.

use tokenwheel_core::id::SessionId;
use tokenwheel_core::time::Timestamp;

use super::logouts::HAS_LOGOUT_URI;
use crate::Store;
use crate::db::{Pending, params};
use crate::feed::CLOCK_MARGIN_SECONDS;

const ROWS_PER_STEP: u64 = 500;
/// A spent code is kept this long after it expires, so that a late replay still ends its session.
const TICKET_RETENTION_SECONDS: u32 = 3600;

/// An app's own session can outlast ours, and a logout has to name it. So this many of a user's latest stay at each app
/// with a back channel, expired or not, until they are revoked.
const KEPT_FOR_LOGOUT: u32 = 10;

/// Where a pass over the sessions has got to. The default is its start.
#[derive(Clone, Copy, Debug, Default)]
pub struct SweepCursor(Option<SessionId>);

impl Store {
    /// One step of a pass; `None` when the pass is complete. A session goes `retention_seconds`
    /// after it ended, and never while one of its access tokens could be in use.
    pub fn sweep(
        &self,
        cursor: SweepCursor,
        retention_seconds: u32,
        now: Timestamp,
    ) -> Pending<'_, Option<SweepCursor>> {
        self.db
            .write(move |tx| async move {
                let lock = tx.lock("FOR UPDATE SKIP LOCKED");
                let mut more = false;
                for (table, key, before) in [
                    ("tickets", "digest", now.minus_seconds(TICKET_RETENTION_SECONDS)),
                    ("throttles", "digest", now),
                    ("webhook_outbox", "webhook_id, event_id", now),
                    ("exchange_epochs", "client_id, subject", now), ("feed", "kind, id", now),
                ] {
                    let sql = format!(
                        "DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM {table} WHERE expires_at < $1 LIMIT {ROWS_PER_STEP} {lock})"
                    );
                    more |= tx.execute(&sql, &params![before]).await? == ROWS_PER_STEP;
                }

                // Expiry has no index, to keep refreshes cheap, so walk the table by id.
                let first = cursor.0.unwrap_or(SessionId([0; 16]));
                let sql = format!("SELECT id FROM sessions WHERE id >= $1 ORDER BY id LIMIT 1 OFFSET {ROWS_PER_STEP}");
                let next: Option<SessionId> = tx.optional(&sql, &params![first], |row| row.take()).await?;
                let sql = format!(
                    "DELETE FROM sessions WHERE id IN (SELECT id FROM sessions s WHERE id >= $1 AND id < $2
                        AND (revoked_at < $3 OR idle_expires_at < $3 OR max_expires_at < $3) AND access_expires_at < $4
                        AND (revoked_at IS NOT NULL
                            OR NOT EXISTS (SELECT 1 FROM clients c WHERE c.id = s.client_id AND {HAS_LOGOUT_URI})
                            OR (SELECT id FROM sessions newer WHERE newer.subject = s.subject AND newer.id > s.id
                                AND newer.client_id || '' = s.client_id AND newer.revoked_at IS NULL
                                LIMIT 1 OFFSET {KEPT_FOR_LOGOUT} - 1) IS NOT NULL) {lock})"
                );
                let end = next.unwrap_or(SessionId([0xff; 16]));
                let (ended_before, expired_before) = (now.minus_seconds(retention_seconds), now.minus_seconds(CLOCK_MARGIN_SECONDS));
                tx.execute(&sql, &params![first, end, ended_before, expired_before]).await?;
                Ok((more || next.is_some()).then_some(SweepCursor(Some(end))))
            })
    }
}
