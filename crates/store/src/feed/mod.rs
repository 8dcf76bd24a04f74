//! The record of everything that kills an access token before it expires.
//!
//! It holds the latest entry for each session, token, epoch, user, client and scope, and only for
//! as long as a token that it affects can still be in use.

mod read;

use serde::{Deserialize, Serialize};
use tokenwheel_core::client::Client;
use tokenwheel_core::id::{Epoch, SessionId};
use tokenwheel_core::scope::{ScopeDefinition, ScopeSet};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Standing, UserKind};

pub use self::read::{FeedCursor, FeedHead, FeedPage};
use crate::db::{Conditions, Json, Tx, params};
use crate::error::Result;

/// How long an entry outlives its tokens, for clocks that differ and verifiers that allow leeway.
pub(crate) const CLOCK_MARGIN_SECONDS: u32 = 600;
/// A reader that falls further behind than this many sequence numbers has to reload.
const MARKS_KEPT: u32 = 10_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum FeedEntry {
    Session { id: SessionId },
    Token { jti: String },
    Epoch { epoch: Epoch },
    User { id: String, disabled: bool, kind: UserKind, permissions: Option<ScopeSet> },
    Client { id: String, disabled: bool, allow_privileged: bool, scopes: ScopeSet },
    Scope { name: String, privileged: bool, user_kind: Option<UserKind> },
    MaxAge { client_id: String },
}

impl FeedEntry {
    pub(crate) fn user(id: &str, standing: &Standing) -> Self {
        let Standing { disabled, kind, permissions, .. } = standing.clone();
        Self::User { id: id.to_owned(), disabled, kind, permissions }
    }

    pub(crate) fn client(client: &Client) -> Self {
        let settings = &client.settings;
        Self::Client {
            id: client.id.clone(),
            disabled: settings.disabled,
            allow_privileged: settings.allow_privileged,
            scopes: settings.scopes.clone(),
        }
    }

    pub(crate) fn scope(name: &str, definition: &ScopeDefinition) -> Self {
        Self::Scope { name: name.to_owned(), privileged: definition.privileged, user_kind: definition.user_kind }
    }

    fn key(&self) -> (&'static str, Vec<u8>) {
        match self {
            Self::Session { id } => ("session", id.0.to_vec()),
            Self::Token { jti } => ("token", jti.clone().into_bytes()),
            Self::Epoch { epoch } => ("epoch", epoch.0.to_be_bytes().to_vec()),
            Self::User { id, .. } => ("user", id.clone().into_bytes()),
            Self::Client { id, .. } => ("client", id.clone().into_bytes()),
            Self::Scope { name, .. } => ("scope", name.clone().into_bytes()),
            Self::MaxAge { client_id } => ("max_age", client_id.clone().into_bytes()),
        }
    }
}

/// Publishes an entry whose tokens have all expired by `until`.
pub(crate) async fn publish(tx: &Tx, entry: &FeedEntry, until: Timestamp) -> Result<()> {
    let sequence = next_sequence(tx).await?;
    let (kind, id) = entry.key();
    let sql = "INSERT INTO feed (kind, id, sequence, expires_at, detail) VALUES ($1, $2, $3, $4, $5)
        ON CONFLICT (kind, id) DO UPDATE SET sequence = $3, detail = $5,
            expires_at = CASE WHEN feed.expires_at > $4 THEN feed.expires_at ELSE $4 END";
    tx.execute(sql, &params![kind, id, sequence, until.plus_seconds(CLOCK_MARGIN_SECONDS), Json(entry)]).await?;
    Ok(())
}

/// Publishes an entry that can affect any token issued up to `now`.
pub(crate) async fn publish_for_all_tokens(tx: &Tx, entry: &FeedEntry, now: Timestamp) -> Result<()> {
    let longest_ttl = tx.one("SELECT longest_access_ttl FROM meta", &[], |row| row.take()).await?;
    publish(tx, entry, now.plus_seconds(longest_ttl)).await
}

/// Replaces any entry for an earlier user or client that had the same id.
/// The earlier one's tokens stay dead through their sessions and epoch.
pub(crate) async fn supersede(tx: &Tx, entry: &FeedEntry, now: Timestamp) -> Result<()> {
    let (kind, id) = entry.key();
    let listed = tx
        .optional("SELECT sequence FROM feed WHERE kind = $1 AND id = $2", &params![kind, id], |row| row.take::<i64>())
        .await?;
    match listed {
        Some(_) => publish(tx, entry, now).await,
        None => Ok(()),
    }
}

/// Publishes, in one statement, the sessions among `matching` that were revoked at `now`.
pub(crate) async fn publish_sessions(tx: &Tx, matching: Conditions, now: Timestamp) -> Result<()> {
    let mut matching = matching
        .and("revoked_at = ?", Some(now))
        .and("access_expires_at > ?", Some(now.minus_seconds(CLOCK_MARGIN_SECONDS)));
    let sequence = matching.bind(&next_sequence(tx).await?);
    let margin = matching.bind(&(CLOCK_MARGIN_SECONDS * 1000));
    let sql = format!(
        "INSERT INTO feed (kind, id, sequence, expires_at)
         SELECT 'session', id, {sequence}, access_expires_at + {margin} FROM sessions WHERE {}
         ON CONFLICT DO NOTHING",
        matching.sql()
    );
    tx.execute(&sql, &matching.params).await.map(drop)
}

/// The `meta` row stays locked until the transaction ends, so entries commit in sequence order
/// and a reader that has seen one has missed none before it.
async fn next_sequence(tx: &Tx) -> Result<i64> {
    let sql = "UPDATE meta SET feed_sequence = feed_sequence + 1 RETURNING feed_sequence";
    let sequence: i64 = tx.one(sql, &[], |row| row.take()).await?;
    // The marks form a ring, so they need no sweeping.
    let sql = "INSERT INTO feed_marks (slot, mark) VALUES ($1, $2) ON CONFLICT (slot) DO UPDATE SET mark = $2";
    tx.execute(sql, &params![sequence % i64::from(MARKS_KEPT), Epoch::generate()]).await?;
    Ok(sequence)
}
