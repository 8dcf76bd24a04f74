//! A session as a row.

use std::sync::LazyLock;

use tokenwheel_core::branch::Branches;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::KeyId;
use tokenwheel_core::session::{Counters, Ending, Purpose, Session, Terms};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::Standing;

use crate::db::{Json, Param, Row, ToParam, Tx, params};
use crate::error::{Result, StoreError};
use crate::users::{STANDING_COLUMNS, read_standing};

/// The key, then all that changes after the login.
const CHANGING: [&str; 18] = [
    "id",
    "bound_key",
    "bound_from",
    "generation",
    "seen_generation",
    "attempts",
    "branches",
    "refreshed_at",
    "idle_expires_at",
    "max_expires_at",
    "access_expires_at",
    "permissions_version",
    "revoked_at",
    "revoked_reason",
    "refreshes",
    "retries",
    "reuses",
    "events",
];
/// Those that a refresh does not write, or seldom does.
const FIXED: [&str; 15] = [
    "client_id",
    "subject",
    "scope",
    "created_at",
    "label",
    "accounts",
    "authenticated_at",
    "resources",
    "audiences",
    "browser",
    "upstream_login",
    "methods",
    "caller",
    "token_key",
    "presented_key",
];

/// What [`read`] reads, from `sessions s`.
pub(super) static COLUMNS: LazyLock<String> =
    LazyLock::new(|| CHANGING.iter().chain(&FIXED).map(|column| format!("s.{column}")).collect::<Vec<_>>().join(", "));

/// A session and its user's standing, if the user still exists.
pub(super) type SessionAndUser = (Session, Option<Standing>);

/// The sessions that [`load`] found. One that is unreadable fails only the callers that asked for it.
pub(super) struct Loaded {
    /// By rising id.
    pub(super) sessions: Vec<SessionAndUser>,
    unreadable: Vec<(SessionId, StoreError)>,
}

impl Loaded {
    /// Where `id` is in `sessions`.
    pub(super) fn position(&self, id: SessionId) -> Result<Option<usize>> {
        match self.unreadable.iter().find(|(unreadable, _)| *unreadable == id) {
            Some((_, error)) => Err(error.clone()),
            None => Ok(self.sessions.binary_search_by_key(&id, |(session, _)| session.id).ok()),
        }
    }
}

/// The sessions that exist among `ids`, locked if `lock` is set.
pub(super) async fn load(tx: &Tx, mut ids: Vec<SessionId>, lock: bool) -> Result<Loaded> {
    ids.sort_unstable();
    ids.dedup();
    let keys: Vec<Param<'_>> = ids.iter().map(ToParam::to_param).collect();
    let sql = format!(
        "SELECT {}, u.id, {STANDING_COLUMNS} FROM sessions s LEFT JOIN users u ON u.id = s.subject WHERE s.id = ANY($1) ORDER BY s.id {}",
        *COLUMNS,
        tx.lock(if lock { "FOR NO KEY UPDATE OF s" } else { "" })
    );
    let rows = tx.all_by_keys(&sql, &keys, |row| row.key("sessions").map(|id| (id, read_with_user(id, row)))).await?;
    let mut loaded = Loaded { sessions: Vec::with_capacity(rows.len()), unreadable: Vec::new() };
    for (id, row) in rows {
        match row {
            Ok(session) => loaded.sessions.push(session),
            Err(error) => loaded.unreadable.push((id, error)),
        }
    }
    Ok(loaded)
}

pub(super) async fn find(tx: &Tx, id: SessionId) -> Result<Option<Session>> {
    tx.optional(&format!("SELECT {} FROM sessions s WHERE s.id = $1", *COLUMNS), &params![id], read).await
}

fn read_with_user(id: SessionId, row: &mut Row<'_>) -> Result<SessionAndUser> {
    let session = read_after_id(id, row)?;
    let has_user = row.joined_key::<String>("users")?.is_some();
    Ok((session, has_user.then(|| read_standing(row)).transpose()?))
}

pub(super) async fn insert(tx: &Tx, session: &Session) -> Result<()> {
    let (label, accounts) = (&session.purpose.label, session.purpose.accounts.as_ref().map(|list| list.join(" ")));
    let Terms { authenticated_at, resources, audiences, browser, upstream_login, methods, caller, .. } = &session.terms;
    let resources = (!resources.is_empty()).then(|| resources.join(" "));
    let audiences = audiences.as_ref().map(Json);
    let fixed = params![
        session.client_id,
        session.subject,
        session.scope,
        session.created_at,
        label,
        accounts,
        authenticated_at,
        resources,
        audiences,
        browser,
        upstream_login,
        methods,
        caller,
        session.token_key,
        session.presented_key
    ];
    let values: Vec<Param<'_>> = changing(session).into_iter().chain(fixed).collect();
    let placeholders: Vec<String> = (1..=values.len()).map(|number| format!("${number}")).collect();
    let sql = format!(
        "INSERT INTO sessions ({}, {}) VALUES ({})",
        CHANGING.join(", "),
        FIXED.join(", "),
        placeholders.join(", ")
    );
    tx.execute(&sql, &values).await.map(drop)
}

pub(super) async fn save(tx: &Tx, sessions: &[&Session]) -> Result<()> {
    let rows: Vec<_> = sessions.iter().map(|session| changing(session)).collect();
    tx.update_many("sessions", &CHANGING, &rows).await?;
    let rows: Vec<_> =
        sessions.iter().map(|session| params![session.id, session.token_key, session.presented_key]).collect();
    tx.update_many("sessions", &["id", "token_key", "presented_key"], &rows).await
}

/// For sessions whose [`Seldom`] is as it was.
pub(super) async fn save_usual(tx: &Tx, sessions: &[&Session]) -> Result<()> {
    let columns = [
        "id",
        "generation",
        "seen_generation",
        "attempts",
        "refreshed_at",
        "idle_expires_at",
        "access_expires_at",
        "refreshes",
    ];
    let mut rows = Vec::with_capacity(sessions.len());
    for session in sessions {
        let Session {
            id,
            generation,
            seen_generation,
            attempts,
            refreshed_at,
            idle_expires_at,
            access_expires_at,
            counters,
            ..
        } = session;
        rows.push(params![
            *id,
            *generation,
            *seen_generation,
            *attempts,
            *refreshed_at,
            *idle_expires_at,
            *access_expires_at,
            counters.refreshes
        ]);
    }
    tx.update_many("sessions", &columns, &rows).await
}

/// What [`save`] writes and [`save_usual`] does not. An ordinary refresh changes none of it.
#[derive(PartialEq)]
pub(super) struct Seldom {
    binding: (Option<String>, u64),
    branches: Branches,
    max_expires_at: Option<Timestamp>,
    permissions_version: u64,
    revoked: Option<Ending>,
    counters: Counters,
    token_keys: [Option<KeyId>; 2],
}

impl Seldom {
    pub(super) fn of(session: &Session) -> Self {
        // Nothing is left to `..`, so that a new field cannot be forgotten here.
        let Session {
            bound_from,
            branches,
            max_expires_at,
            permissions_version,
            revoked,
            counters,
            token_key,
            presented_key,
            ref terms,
            generation: _,
            seen_generation: _,
            attempts: _,
            refreshed_at: _,
            idle_expires_at: _,
            access_expires_at: _,
            id: _,
            client_id: _,
            subject: _,
            scope: _,
            created_at: _,
            purpose: _,
        } = *session;
        Self {
            binding: (terms.key.clone(), bound_from),
            branches,
            max_expires_at,
            permissions_version,
            revoked,
            counters: Counters { refreshes: 0, ..counters },
            token_keys: [token_key, presented_key],
        }
    }
}

fn changing(session: &Session) -> [Param<'_>; CHANGING.len()] {
    let (revoked, counters) = (session.revoked.as_ref(), &session.counters);
    [
        session.id.to_param(),
        session.terms.key.to_param(),
        session.bound_from.to_param(),
        session.generation.to_param(),
        session.seen_generation.to_param(),
        session.attempts.to_param(),
        session.branches.to_param(),
        session.refreshed_at.to_param(),
        session.idle_expires_at.to_param(),
        session.max_expires_at.to_param(),
        session.access_expires_at.to_param(),
        session.permissions_version.to_param(),
        revoked.map_or(Param::Int(None), |ending| ending.at.to_param()),
        revoked.map_or(Param::Text(None), |ending| ending.reason.to_param()),
        counters.refreshes.to_param(),
        counters.retries.to_param(),
        counters.reuses.to_param(),
        counters.events.to_param(),
    ]
}

pub(super) fn read(row: &mut Row<'_>) -> Result<Session> {
    read_after_id(row.key("sessions")?, row)
}

fn read_after_id(id: SessionId, row: &mut Row<'_>) -> Result<Session> {
    let list = |text: String| text.split(' ').map(str::to_owned).collect::<Vec<_>>();
    let (key, bound_from) = (row.nullable()?, row.take()?);
    Ok(Session {
        id,
        bound_from,
        generation: row.take()?,
        seen_generation: row.take()?,
        attempts: row.take()?,
        branches: row.nullable()?.unwrap_or_default(),
        refreshed_at: row.take()?,
        idle_expires_at: row.nullable()?,
        max_expires_at: row.nullable()?,
        access_expires_at: row.take()?,
        permissions_version: row.take()?,
        revoked: match row.nullable()? {
            Some(at) => Some(Ending { at, reason: row.take()? }),
            None => row.nullable::<String>().map(|_| None)?,
        },
        counters: Counters { refreshes: row.take()?, retries: row.take()?, reuses: row.take()?, events: row.take()? },
        client_id: row.take()?,
        subject: row.take()?,
        scope: row.take()?,
        created_at: row.take()?,
        purpose: Purpose { label: row.nullable()?, accounts: row.nullable()?.map(list) },
        terms: Terms {
            key,
            authenticated_at: row.nullable()?,
            resources: row.nullable()?.map(list).unwrap_or_default(),
            audiences: row.nullable_json()?,
            browser: row.nullable()?,
            upstream_login: row.nullable()?,
            methods: row.nullable()?,
            caller: row.nullable()?,
        },
        token_key: row.nullable()?,
        presented_key: row.nullable()?,
    })
}
