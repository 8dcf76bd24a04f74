//! Revocation: of one token, one session, or all that match a filter.

use tokenwheel_core::id::{Epoch, SessionId};
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;

use super::{LIVE, SessionFilter, logouts, notices};
use crate::catalog::clients;
use crate::db::{Conditions, Pending, Tx, params};
use crate::error::Result;
use crate::feed::{self, FeedEntry};
use crate::{Recording, Store};

/// The most sessions that one step of a large revocation locks.
const STEP: u32 = 2000;

impl Store {
    /// Ends every matching session, and gives how many were live. Matching codes and browser
    /// sign-ins die too, and for a whole client so do its client-credentials tokens.
    ///
    /// A large revocation commits in steps, because a refresh that waits for a lock holds up all
    /// that share its batch. If it fails, some sessions may have ended, and a repeat ends the rest.
    pub fn revoke_sessions(&self, filter: SessionFilter, reason: EndReason, now: Timestamp) -> Pending<'_, u64> {
        Box::pin(async move {
            let revocation = Revocation { filter, reason, now };
            if revocation.filter.session_id.is_some() {
                return self.db.write(move |tx| async move { revocation.finish(&tx, None).await }).await;
            }
            // In a task of its own, so that it finishes even if the caller is dropped.
            let store = self.clone();
            let task = tokio::spawn(Recording::pass_to(async move {
                let ended = store.revoke_all_but_the_last_step(&revocation).await?;
                let changes_epoch = revocation.filter.whole_client().is_some();
                let work = move |tx: Tx| async move { revocation.finish(&tx, ended).await };
                if changes_epoch { store.write_catalog(work).await } else { store.db.write_bulk(work).await }
            }));
            task.await?
        })
    }

    /// How many live sessions that ended, or `None` if there is only one step. The last step always
    /// has sessions left, so it announces the revocation even if it is a repeat.
    async fn revoke_all_but_the_last_step(&self, revocation: &Revocation) -> Result<Option<u64>> {
        let (mut from, mut ended) = (None, None);
        loop {
            let rest = revocation.filter.between(from, None);
            let next = self.db.read_bulk(|tx| async move { nth_unrevoked(&tx, rest, STEP).await }).await?;
            if next.is_none() {
                return Ok(ended);
            }
            let step = revocation.clone();
            let work = move |tx: Tx| async move {
                let (live, _) = step.end_sessions(&tx, from, next).await?;
                feed::publish_sessions(&tx, step.filter.between(from, next), step.now).await?;
                step.note_count(&tx, ended.unwrap_or(0) + live);
                Ok(live)
            };
            ended = Some(ended.unwrap_or(0) + self.db.write_bulk(work).await?);
            from = next;
        }
    }

    /// Kills one access token and leaves its session alone.
    pub fn revoke_access_token(&self, jti: &str, expires_at: Timestamp, now: Timestamp) -> Pending<'_, ()> {
        let jti = jti.to_owned();
        self.db.write(move |tx| async move {
            let sql = "SELECT sequence FROM feed WHERE kind = 'token' AND id = $1";
            let known = tx.optional(sql, &params![jti.as_bytes()], |row| row.take::<i64>()).await?;
            if known.is_none() && now < expires_at {
                notices::access_token_revoked(&tx, &jti, now).await?;
            }
            feed::publish(&tx, &FeedEntry::Token { jti }, expires_at).await
        })
    }
}

impl SessionFilter {
    /// Its conditions, for ids from `from` and below `below`. Each bound is given once, because
    /// SQLite seeks by only one.
    fn between(&self, from: Option<SessionId>, below: Option<SessionId>) -> Conditions {
        let [after, before] = [self.created_after, self.created_before].map(|time| time.map(SessionId::lowest_at));
        self.by_owner_and_age()
            .and(super::TOKEN_KEY_IS, self.token_key)
            .and("upstream_login = ?", self.upstream_login.as_ref())
            .and("id = ?", self.session_id)
            .and("id >= ?", from.max(after))
            .and("id < ?", below.into_iter().chain(before).min())
    }

    fn whole_client(&self) -> Option<&str> {
        self.client_id.as_deref().filter(|_| *self == Self { client_id: self.client_id.clone(), ..Self::default() })
    }

    fn whole_user(&self) -> Option<&str> {
        self.subject.as_deref().filter(|_| *self == Self { subject: self.subject.clone(), ..Self::default() })
    }
}

/// All in the caller's transaction.
pub(crate) async fn revoke_matching(tx: &Tx, filter: &SessionFilter, reason: EndReason, now: Timestamp) -> Result<u64> {
    Revocation { filter: filter.clone(), reason, now }.finish(tx, None).await
}

#[derive(Clone)]
struct Revocation {
    filter: SessionFilter,
    reason: EndReason,
    now: Timestamp,
}

impl Revocation {
    /// Each statement waits for logins that hold what it locks, so the next one sees their sessions.
    async fn finish(&self, tx: &Tx, ended_earlier: Option<u64>) -> Result<u64> {
        let (filter, now) = (&self.filter, self.now);
        let mut old_epoch = None;
        if let Some(id) = filter.whole_client() {
            old_epoch = clients::lock(tx, id, "FOR NO KEY UPDATE").await?;
            tx.execute("UPDATE clients SET epoch = $2 WHERE id = $1", &params![id, Epoch::generate()]).await?;
        }
        if let Some(id) = filter.whole_user() {
            tx.execute("UPDATE users SET epoch = $2 WHERE id = $1", &params![id, Epoch::generate()]).await?;
        }
        if filter.session_id.is_none() && filter.token_key.is_none() {
            // A browser's sign-in and a code hold the mark in their payloads.
            let marked = filter.upstream_login.as_ref().map(|mark| format!("%\"{mark}\"%"));
            let tickets = filter.by_owner_and_age().and("spent = ?", Some(false)).and("payload LIKE ?", marked);
            let lock = tx.lock("ORDER BY digest FOR UPDATE");
            let sql = format!(
                "DELETE FROM tickets WHERE digest IN (SELECT digest FROM tickets WHERE {} {lock})",
                tickets.sql()
            );
            tx.execute(&sql, &tickets.params).await?;
        }

        // Searched from the start: a node whose clock is behind may have added a session with a low id.
        let from = match ended_earlier {
            Some(_) => nth_unrevoked(tx, filter.conditions(), 0).await?,
            None => None,
        };
        let (live, revoked_any) = self.end_sessions(tx, from, None).await?;
        let live = live + ended_earlier.unwrap_or(0);
        revoke_management_rights(tx, filter).await?;
        if revoked_any || ended_earlier.is_some() || old_epoch.is_some() {
            notices::revoked_by_filter(tx, filter, live, self.reason, now).await?;
        }
        if let (Some(client_id), Some(subject), None) = (&filter.client_id, &filter.subject, filter.session_id) {
            super::exchanges::revoke(tx, client_id, subject, now).await?;
        }
        self.note_count(tx, live);
        if revoked_any {
            feed::publish_sessions(tx, filter.between(from, None), now).await?;
        }
        if let Some(epoch) = old_epoch {
            feed::publish_for_all_tokens(tx, &FeedEntry::Epoch { epoch }, now).await?;
        }
        Ok(live)
    }

    /// Deleting a user or a client revokes too, but its audit entry is not about that.
    fn note_count(&self, tx: &Tx, sessions: u64) {
        if matches!(self.reason, EndReason::Operator | EndReason::KeyWithdrawn) {
            tx.note_detail("sessions", sessions.into());
        }
    }

    /// How many were live, and whether any was changed.
    async fn end_sessions(&self, tx: &Tx, from: Option<SessionId>, below: Option<SessionId>) -> Result<(u64, bool)> {
        let live = self.filter.between(from, below).and(LIVE, Some(self.now));
        let sql = format!("SELECT COUNT(*) FROM sessions WHERE {}", live.sql());
        let live = tx.one(&sql, &live.params, |row| row.take()).await?;
        // Expired sessions too: their access tokens may still run, and another node's clock may be behind.
        let mut matching = self.filter.between(from, below);
        let sql = format!(
            "UPDATE sessions SET revoked_at = {}, revoked_reason = {}
             WHERE id IN (SELECT id FROM sessions WHERE {} AND revoked_at IS NULL {})",
            matching.bind(&self.now),
            matching.bind(&self.reason),
            matching.sql(),
            tx.lock("ORDER BY id FOR NO KEY UPDATE"),
        );
        let revoked_any = tx.execute(&sql, &matching.params).await? > 0;
        if revoked_any {
            let SessionFilter { subject, session_id, upstream_login, .. } = &self.filter;
            let is_one_user = subject.is_some() || session_id.is_some() || upstream_login.is_some();
            let reach = if is_one_user { logouts::Reach::OneUser } else { logouts::Reach::Many };
            logouts::for_revoked(tx, reach, || self.filter.between(from, below), self.now).await?;
        }
        Ok((live, revoked_any))
    }
}

async fn nth_unrevoked(tx: &Tx, matching: Conditions, n: u32) -> Result<Option<SessionId>> {
    let sql = format!(
        "SELECT id FROM sessions WHERE {} AND revoked_at IS NULL ORDER BY id LIMIT 1 OFFSET {n}",
        matching.sql()
    );
    tx.optional(&sql, &matching.params, |row| row.take()).await
}

/// A session that manages a user has that user's access, though its subject is someone else.
async fn revoke_management_rights(tx: &Tx, filter: &SessionFilter) -> Result<()> {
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
