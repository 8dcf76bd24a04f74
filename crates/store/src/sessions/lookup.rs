//! Reading sessions.

use tokenwheel_core::access::TokenState;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::session::{Event, Session};
use tokenwheel_core::time::Timestamp;

use super::{LIVE, SessionFilter, row};
use crate::db::{Db, Param, Pending, ToParam, Tx, params};
use crate::error::Result;
use crate::{Page, Store};

pub(super) struct Lookup {
    session_id: Option<SessionId>,
    jti: Option<Vec<u8>>,
}

impl Store {
    /// What is known about a token's session and user, and about the access token `jti` itself.
    pub async fn token_state(&self, session_id: Option<SessionId>, jti: Option<&str>) -> Result<TokenState> {
        self.batches.lookups.call(Lookup { session_id, jti: jti.map(|jti| jti.as_bytes().to_vec()) }).await?
    }

    /// Records that a token of `generation` was used, which under `until-used` kills its parents.
    pub fn mark_seen(&self, session_id: SessionId, generation: u64) -> Pending<'_, ()> {
        // Only a store that lost commits is behind a token; then all that it knows has been seen.
        let sql = "UPDATE sessions SET seen_generation = CASE WHEN generation < $2 THEN generation ELSE $2 END
            WHERE id = $1 AND seen_generation < $2";
        self.db.write(move |tx| async move { tx.execute(sql, &params![session_id, generation]).await.map(drop) })
    }

    /// The session and its stored events, oldest first.
    pub fn session(&self, id: SessionId) -> Pending<'_, Option<(Session, Vec<Event>)>> {
        self.db.read(move |tx| async move {
            let Some(session) = row::find(&tx, id).await? else { return Ok(None) };
            let sql = "SELECT session_id, happened_at, kind, generation, caller FROM session_events
                WHERE session_id = $1 ORDER BY number";
            let events = tx
                .all_readable(sql, &params![id], |row| {
                    row.key::<SessionId>("session_events")?;
                    Ok(Event { at: row.take()?, kind: row.take()?, generation: row.take()?, caller: row.nullable()? })
                })
                .await?;
            Ok(Some((session, events)))
        })
    }

    /// Newest first. With `live_at`, only those that have not ended by then.
    pub fn list_sessions(
        &self,
        filter: &SessionFilter,
        live_at: Option<Timestamp>,
        page: Page<SessionId>,
    ) -> Pending<'_, Vec<Session>> {
        let matching = filter.conditions().and(LIVE, live_at).and("id < ?", page.after);
        let sql = format!("SELECT {} FROM sessions s WHERE {} ORDER BY id DESC", *row::COLUMNS, matching.sql());
        self.db.read_bulk(move |tx| async move { tx.page(&sql, &matching.params, page.limit, row::read).await })
    }

    /// How many of a client's sessions ended because the parent token came back, with no attempt key in play.
    pub fn count_ended_by_late_retry(&self, client_id: &str) -> Pending<'_, u64> {
        let client_id = client_id.to_owned();
        let sql = "SELECT COUNT(*) FROM sessions s
            WHERE client_id = $1 AND revoked_reason = 'reuse' AND length(attempts) = 0 AND EXISTS (
                SELECT 1 FROM session_events e WHERE e.session_id = s.id AND e.kind = 'reuse'
                AND e.number = s.events - 1 AND e.generation = s.generation - 1)";
        self.db.read_bulk(move |tx| async move { tx.one(sql, &params![client_id], |row| row.take()).await })
    }

    pub fn count_live_sessions(&self, filter: &SessionFilter, now: Timestamp) -> Pending<'_, u64> {
        let filter = filter.clone();
        self.db.read_bulk(move |tx| async move { count_live(&tx, &filter, now).await })
    }
}

pub(super) async fn count_live(tx: &Tx, filter: &SessionFilter, now: Timestamp) -> Result<u64> {
    let matching = filter.conditions().and(LIVE, Some(now));
    tx.one(&format!("SELECT COUNT(*) FROM sessions WHERE {}", matching.sql()), &matching.params, |row| row.take()).await
}

pub(super) async fn run_batch(db: Db, calls: Vec<Lookup>) -> Result<Vec<Result<TokenState>>> {
    db.read(|tx| async move {
        let ids: Vec<SessionId> = calls.iter().filter_map(|call| call.session_id).collect();
        let loaded = row::load(&tx, ids, false).await?;
        let jtis: Vec<Param<'_>> = calls.iter().filter_map(|call| call.jti.as_ref()).map(ToParam::to_param).collect();
        let revoked: Vec<Vec<u8>> = tx
            .all_by_keys("SELECT id FROM feed WHERE kind = 'token' AND id = ANY($1)", &jtis, |row| row.take())
            .await?;
        let state = |call: &Lookup| {
            let index = call.session_id.map(|id| loaded.position(id)).transpose()?.flatten();
            let (session, user) = index.map(|index| loaded.sessions[index].clone()).unzip();
            Ok(TokenState {
                session,
                user: user.flatten(),
                revoked: call.jti.as_ref().is_some_and(|jti| revoked.contains(jti)),
            })
        };
        Ok(calls.iter().map(state).collect())
    })
    .await
}
