//! Revocation: of one token, one session, or all that match a filter.

use tokenwheel_core::id::Epoch;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;

use super::lookup::count_live;
use super::{SessionFilter, notices};
use crate::db::{Tx, params};
use crate::error::Result;
use crate::feed::{self, FeedEntry};
use crate::{Store, clients};

impl Store {
    /// Ends every matching session, and gives how many were live. Matching codes and browser
    /// sign-ins die too, and for a whole client so do its client-credentials tokens.
    pub async fn revoke_sessions(&self, filter: SessionFilter, reason: EndReason, now: Timestamp) -> Result<u64> {
        let (changes_epoch, one_session) = (filter.whole_client().is_some(), filter.session_id.is_some());
        let work = move |tx: Tx| async move { revoke_matching(&tx, &filter, reason, now).await };
        if changes_epoch {
            self.write_catalog(work).await
        } else if one_session {
            self.db.write(work).await
        } else {
            self.db.write_bulk(work).await
        }
    }

    /// Kills one access token and leaves its session alone.
    pub async fn revoke_access_token(&self, jti: &str, expires_at: Timestamp, now: Timestamp) -> Result<()> {
        let jti = jti.to_owned();
        self.db
            .write(move |tx| async move {
                let sql = "SELECT sequence FROM feed WHERE kind = 'token' AND id = $1";
                let known = tx.optional(sql, &params![jti.as_bytes()], |row| row.take::<i64>()).await?;
                if known.is_none() && now < expires_at {
                    notices::access_token_revoked(&tx, &jti, now).await?;
                }
                feed::publish(&tx, &FeedEntry::Token { jti }, expires_at).await
            })
            .await
    }
}

impl SessionFilter {
    fn whole_client(&self) -> Option<&str> {
        self.client_id.as_deref().filter(|_| *self == Self { client_id: self.client_id.clone(), ..Self::default() })
    }

    fn whole_user(&self) -> Option<&str> {
        self.subject.as_deref().filter(|_| *self == Self { subject: self.subject.clone(), ..Self::default() })
    }
}

/// Each step waits for logins that hold what it locks, so the next step sees their sessions.
pub(crate) async fn revoke_matching(tx: &Tx, filter: &SessionFilter, reason: EndReason, now: Timestamp) -> Result<u64> {
    let mut old_epoch = None;
    if let Some(id) = filter.whole_client() {
        old_epoch = clients::find(tx, id, "FOR NO KEY UPDATE").await?.map(|client| client.epoch);
        tx.execute("UPDATE clients SET epoch = $2 WHERE id = $1", &params![id, Epoch::generate()]).await?;
    }
    if let Some(id) = filter.whole_user() {
        tx.execute("UPDATE users SET epoch = $2 WHERE id = $1", &params![id, Epoch::generate()]).await?;
    }
    if filter.session_id.is_none() {
        let tickets = filter.by_owner_and_age().and("spent = ?", Some(false));
        let lock = tx.lock("ORDER BY digest FOR UPDATE");
        let sql =
            format!("DELETE FROM tickets WHERE digest IN (SELECT digest FROM tickets WHERE {} {lock})", tickets.sql());
        tx.execute(&sql, &tickets.params).await?;
    }

    let live = count_live(tx, filter, now).await?;
    // Expired sessions too: their access tokens may still run, and another node's clock may be behind.
    let mut matching = filter.conditions();
    let sql = format!(
        "UPDATE sessions SET revoked_at = {}, revoked_reason = {}
         WHERE id IN (SELECT id FROM sessions WHERE {} AND revoked_at IS NULL {})",
        matching.bind(&now),
        matching.bind(&reason),
        matching.sql(),
        tx.lock("ORDER BY id FOR NO KEY UPDATE"),
    );
    let revoked_any = tx.execute(&sql, &matching.params).await? > 0;
    take_from_managers(tx, filter).await?;
    if revoked_any || old_epoch.is_some() {
        notices::revoked_by_filter(tx, filter, live, reason, now).await?;
    }
    if revoked_any {
        feed::publish_sessions(tx, filter.conditions(), now).await?;
    }
    if let Some(epoch) = old_epoch {
        feed::publish_for_all_tokens(tx, &FeedEntry::Epoch { epoch }, now).await?;
    }
    Ok(live)
}

/// A session that was handed a user holds that user's access, though its subject is an agent.
async fn take_from_managers(tx: &Tx, filter: &SessionFilter) -> Result<()> {
    let (Some(subject), None) = (&filter.subject, filter.session_id) else { return Ok(()) };
    let mut managers = SessionFilter { subject: None, ..filter.clone() }.conditions();
    let sql = format!(
        "DELETE FROM session_rights WHERE subject = {}
         AND EXISTS (SELECT 1 FROM sessions WHERE id = session_rights.session_id AND {})",
        managers.bind(subject),
        managers.sql(),
    );
    tx.execute(&sql, &managers.params).await.map(drop)
}
