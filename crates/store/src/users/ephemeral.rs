//! Deletes the managed users that were made to last only as long as a session.

use tokenwheel_core::id::SessionId;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use crate::db::{Conditions, Pending, Tx, params};
use crate::error::{Result, if_readable};
use crate::sessions::LIVE;
use crate::{Store, users};

const USERS_PER_STEP: usize = 100;

impl Store {
    /// Deletes some of those that no live session holds, and says whether there may be more. With `held_by`, only
    /// those that this session had. One that is no longer managed, or of which `is_ephemeral` is false, stays for good.
    pub fn sweep_ephemeral_users(
        &self,
        held_by: Option<SessionId>,
        is_ephemeral: fn(&User) -> bool,
        now: Timestamp,
    ) -> Pending<'_, bool> {
        Box::pin(async move {
            let of_session = "subject IN (SELECT subject FROM managed_users WHERE ends_with = ?
                UNION SELECT subject FROM session_rights WHERE session_id = ?)";
            let among = Conditions::default().and(of_session, held_by);
            let ids = self.db.read_bulk(move |tx| async move { abandoned(&tx, among, now).await }).await?;
            let more = ids.len() == USERS_PER_STEP;
            for id in ids {
                self.db
                    .write_bulk(move |tx| async move { delete_if_abandoned(&tx, id, is_ephemeral, now).await })
                    .await?;
            }
            Ok(more)
        })
    }
}

/// The lock waits for a hand-over or a login that is under way, so that the second look sees it.
async fn delete_if_abandoned(tx: &Tx, id: String, is_ephemeral: fn(&User) -> bool, now: Timestamp) -> Result<()> {
    if_readable(users::find(tx, &id, "FOR UPDATE").await)?;
    if abandoned(tx, Conditions::default().and("subject = ?", Some(&id)), now).await?.is_empty() {
        return Ok(());
    }
    match if_readable(users::managed::find(tx, &id).await)?.flatten() {
        Some(managed) if is_ephemeral(&managed.user) => users::delete(tx, id, now).await.map(drop),
        _ => tx.execute("UPDATE managed_users SET ends_with = NULL WHERE subject = $1", &params![id]).await.map(drop),
    }
}

/// A back end may end its session as soon as it has a grant, so that grant holds the user until it is handed over.
async fn abandoned(tx: &Tx, mut among: Conditions, now: Timestamp) -> Result<Vec<String>> {
    let now = among.bind(&now);
    let live = LIVE.replace('?', &now);
    let sql = format!(
        "SELECT subject FROM managed_users m WHERE ends_with IS NOT NULL AND {}
            AND NOT EXISTS (SELECT 1 FROM sessions WHERE id = m.ends_with AND {live})
            AND NOT EXISTS (SELECT 1 FROM sessions s WHERE s.subject = m.subject AND {live})
            AND NOT EXISTS (SELECT 1 FROM session_rights r JOIN sessions ON id = r.session_id
                WHERE r.subject = m.subject AND {live})
            AND (owner IS NULL OR EXISTS (SELECT 1 FROM session_rights r WHERE r.subject = m.subject)
                OR NOT EXISTS (SELECT 1 FROM tickets t WHERE t.subject = m.subject AND spent = 0 AND t.expires_at > {now}))
         LIMIT {USERS_PER_STEP}",
        among.sql()
    );
    tx.all(&sql, &among.params, |row| row.take()).await
}
