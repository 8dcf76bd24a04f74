//! The refresh: the rotation rule applied under the session's lock, many to a commit.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use tokenwheel_core::caller::Caller;
use tokenwheel_core::client::Client;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::openid;
use tokenwheel_core::rotation::{self, Decision, Presented, Refusal};
use tokenwheel_core::session::{EVENTS_KEPT, Event, Session};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Standing, User};

use super::{notices, row};
use crate::db::batch::LONGEST_WAIT;
use crate::db::{Db, ToParam, Tx, params};
use crate::error::{Result, StoreError, if_readable};
use crate::feed::{self, FeedEntry};
use crate::{Catalog, Store, users};

#[derive(Clone, Debug)]
pub struct Refresh {
    pub session_id: SessionId,
    /// The client that authenticated.
    pub client: Arc<Client>,
    pub presented: Presented,
    /// Stored only with a notable event.
    pub caller: Option<Caller>,
    pub now: Timestamp,
}

#[derive(Clone, Debug)]
pub struct Refreshed {
    pub decision: Decision,
    /// As the decision left it.
    pub session: Session,
    pub user: Option<Standing>,
    /// Set if the ID token has claims about the user, and the row is readable.
    pub whole_user: Option<User>,
}

impl Store {
    /// `None` if there is no such session. A refusal is an `Ok`, because what it did must commit.
    pub async fn refresh(&self, refresh: Refresh) -> Result<Option<Refreshed>> {
        let lanes = &self.batches.refresh_lanes;
        lanes[usize::from(refresh.session_id.0[15]) % lanes.len()].call(refresh).await?
    }
}

/// `catalog` is at least as new as each caller's.
pub(super) async fn run_batch(
    db: Db,
    catalog: Option<Arc<Catalog>>,
    calls: Vec<Refresh>,
) -> Result<Vec<Result<Option<Refreshed>>>> {
    let queued_at = Instant::now();
    db.write(move |tx| async move {
        let mut loaded = row::load(&tx, calls.iter().map(|call| call.session_id).collect(), true).await?;
        // Behind a bulk change, the callers may have given up and their grace may have run out.
        // Rotating now would turn their retries into reuse.
        if queued_at.elapsed() > LONGEST_WAIT {
            return Err(StoreError::Overloaded);
        }
        let mut changed = vec![false; loaded.sessions.len()];
        let before: Vec<_> = loaded.sessions.iter().map(|(session, _)| row::Seldom::of(session)).collect();
        let (mut answers, mut events) = (Vec::with_capacity(calls.len()), Events::new());
        for call in &calls {
            let index = match usable_position(&loaded, catalog.as_deref(), call) {
                Ok(Some(index)) => index,
                missing_or_unreadable => {
                    answers.push(missing_or_unreadable.map(|_| None));
                    continue;
                }
            };
            let (session, user) = &mut loaded.sessions[index];
            let first_number = session.counters.events;
            let applied = rotation::refresh(session, &call.client, user.as_ref(), &call.presented, call.now);
            changed[index] |= applied.changed;
            for (event, number) in applied.events.into_iter().zip(first_number..) {
                events.insert(
                    (session.id, number % EVENTS_KEPT),
                    (number, Event { caller: call.caller.clone(), ..event }),
                );
            }
            if applied.decision == Decision::Refuse(Refusal::Reuse) {
                notices::reuse(&tx, session, call.presented.generation, call.now).await?;
            }
            answers.push(Ok(Some(Refreshed {
                decision: applied.decision,
                session: session.clone(),
                user: user.clone(),
                whole_user: None,
            })));
        }

        let (mut usual, mut unusual) = (Vec::with_capacity(changed.len()), Vec::new());
        for (((session, _), before), _) in
            loaded.sessions.iter().zip(before).zip(changed).filter(|(_, changed)| *changed)
        {
            if row::Seldom::of(session) == before { usual.push(session) } else { unusual.push(session) }
        }
        row::save_usual(&tx, &usual).await?;
        row::save(&tx, &unusual).await?;
        record(&tx, &events).await?;
        // A session that was revoked before is never changed, so these were revoked just now.
        for session in unusual.iter().filter(|session| session.revoked.is_some()) {
            notices::session_revoked(&tx, session).await?;
            feed::publish(&tx, &FeedEntry::Session { id: session.id }, session.access_expires_at).await?;
        }
        add_whole_users(&tx, &calls, &mut answers).await?;
        Ok(answers)
    })
    .await
}

async fn add_whole_users(tx: &Tx, calls: &[Refresh], answers: &mut [Result<Option<Refreshed>>]) -> Result<()> {
    let with_id_token = answers.iter_mut().zip(calls).filter(|(_, call)| call.client.settings.id_token_on_refresh);
    let found = with_id_token.filter_map(|(answer, _)| answer.as_mut().ok()?.as_mut());
    let wanting: Vec<&mut Refreshed> = found.filter(|found| openid::asks_about_user(&found.session.scope)).collect();
    if wanting.is_empty() {
        return Ok(());
    }
    let subjects: Vec<_> = wanting.iter().map(|found| found.session.subject.to_param()).collect();
    let sql = format!("SELECT {} FROM users u WHERE id = ANY($1)", users::columns());
    let read = tx.all_by_keys(&sql, &subjects, |row| if_readable(users::read_row(row))).await?;
    let by_id: HashMap<&str, &User> = read.iter().flatten().map(|user| (user.id.as_str(), user)).collect();
    for found in wanting {
        found.whole_user = by_id.get(found.session.subject.as_str()).copied().cloned();
    }
    Ok(())
}

/// This comes before the rotation rule, so that a refresh which cannot be answered spends no token.
fn usable_position(loaded: &row::Loaded, catalog: Option<&Catalog>, call: &Refresh) -> Result<Option<usize>> {
    let index = loaded.position(call.session_id)?;
    if let Some((index, catalog)) = index.zip(catalog)
        && let (session @ Session { revoked: None, .. }, _) = &loaded.sessions[index]
    {
        catalog.check_scopes_readable(session.scope.as_str(), &call.client.settings)?;
    }
    Ok(index)
}

/// By session and slot in its ring: the number of the event, and the event.
type Events = BTreeMap<(SessionId, u64), (u64, Event)>;

/// One statement for the whole batch, since after an outage every refresh in it may be a retry.
async fn record(tx: &Tx, events: &Events) -> Result<()> {
    let rows: Vec<_> = events
        .iter()
        .map(|((id, slot), (number, event))| {
            params![*id, *slot, *number, event.at, event.kind, event.generation, event.caller]
        })
        .collect();
    let columns = ["session_id", "slot", "number", "happened_at", "kind", "generation", "caller"];
    let replace = "ON CONFLICT (session_id, slot) DO UPDATE SET number = excluded.number,
        happened_at = excluded.happened_at, kind = excluded.kind, generation = excluded.generation,
                   caller = excluded.caller";
    tx.insert_or("session_events", &columns, &rows, replace).await
}
