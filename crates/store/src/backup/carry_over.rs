//! Brings what ended since a backup into it. `main` is the backup, and `later` the database that it replaces.

use tokenwheel_core::id::Epoch;
use tokenwheel_core::time::Timestamp;

use super::narrow;
use super::tables::Table;
use crate::db::{Tx, params};
use crate::error::Result;
use crate::feed::{self, CLOCK_MARGIN_SECONDS, FeedEntry};
use crate::sessions::logouts;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Carried {
    pub sessions: Difference,
    pub users: Difference,
    pub clients: Difference,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    pub restored: u64,
    /// In the backup, but revoked or deleted since.
    pub ended: u64,
    /// Made since the backup.
    pub lost: u64,
}

enum Rule {
    /// The backup's rows.
    Backup,
    /// The later rows, where their parents are there.
    Later,
    /// The rows that both have. These columns come from the backup, and the rest are the later ones.
    Both(&'static [&'static str]),
}

/// A table that is not named gets a safe rule: what expires, such as a record of what was spent, is
/// taken from later, and any other row stays deleted or changed.
fn rule(table: &Table) -> Rule {
    match table.name.as_str() {
        "schema_migrations" | "branding" | "scopes" => Rule::Backup,
        "meta"
        | "keys"
        | "former_signing_keys"
        | "feed_marks"
        | "totp"
        | "passkeys"
        | "recovery_codes"
        | "session_events"
        | "audit_log"
        | "activity" => Rule::Later,
        "users" => {
            Rule::Both(&["username", "username_key", "attributes", "disabled", "permissions", "member_of", "claims"])
        }
        "clients" => Rule::Both(&["settings"]),
        "sessions" => Rule::Both(&["revoked_at", "revoked_reason"]),
        "reviews" => Rule::Both(&["status", "reviewed_at", "changed_attributes"]),
        _ if table.columns.iter().any(|column| column.name == "expires_at") => Rule::Later,
        _ => Rule::Both(&[]),
    }
}

pub(super) async fn all(tx: &Tx, tables: &[Table], now: Timestamp) -> Result<Carried> {
    const UNREVOKED: &str = "sessions WHERE revoked_at IS NULL";
    let [sessions, mut users, mut clients] = [
        count(tx, &format!("main.{UNREVOKED}")).await?,
        count(tx, "main.users").await?,
        count(tx, "main.clients").await?,
    ];
    // A row with the same id and another creation time replaced a deleted one, which must stay deleted.
    for table in ["users", "clients"] {
        tx.script(&format!(
            "DELETE FROM main.{table} AS b WHERE created_at <> (SELECT created_at FROM later.{table} l WHERE l.id = b.id)"
        ))
        .await?;
    }
    users += keep_banned_users(tx).await?;
    clients += keep_banned_documents(tx).await?;
    tx.script("PRAGMA defer_foreign_keys = ON").await?;
    for table in tables {
        apply(tx, table, &rule(table)).await?;
    }
    tx.script(
        "UPDATE main.sessions AS b SET revoked_at = l.revoked_at, revoked_reason = l.revoked_reason
            FROM later.sessions l WHERE l.id = b.id AND b.revoked_at IS NULL AND l.revoked_at IS NOT NULL;
         -- A review vouches for the attributes of its time, so only one that still stands is kept.
         DELETE FROM main.reviews AS b
            WHERE status <> (SELECT status FROM later.reviews l WHERE l.subject = b.subject AND l.name = b.name);
         -- Without its link, a banned user would sign in as a new one.
         INSERT OR IGNORE INTO main.identities SELECT * FROM later.identities
            WHERE provider_id IN (SELECT id FROM main.providers)
            AND subject IN (SELECT id FROM main.users JOIN later.users l USING (id) WHERE l.disabled = 1);
         -- A token that was imported since and never used can be imported again.
         DELETE FROM main.imported_tokens WHERE session_id IN (SELECT id FROM later.sessions
            WHERE refreshes = 0 AND revoked_at IS NULL AND id NOT IN (SELECT id FROM main.sessions))",
    )
    .await?;
    narrow::all(tx, now).await?;
    revoke_tokens_of_lost_rows(tx, now).await?;
    logouts::for_lost(tx, now).await?;
    Ok(Carried {
        sessions: difference(tx, UNREVOKED, sessions).await?,
        users: difference(tx, "users", users).await?,
        clients: difference(tx, "clients", clients).await?,
    })
}

/// Those made and disabled since, and how many. If they were lost, their next login would make them again, enabled.
async fn keep_banned_users(tx: &Tx) -> Result<u64> {
    const BANNED: &str = "disabled = 1 AND id NOT IN (SELECT id FROM main.users)";
    tx.script(&format!(
        "UPDATE later.users SET username = NULL, username_key = NULL
         WHERE {BANNED} AND username_key IN (SELECT username_key FROM main.users)"
    ))
    .await?;
    tx.execute(&format!("INSERT INTO main.users SELECT * FROM later.users WHERE {BANNED}"), &[]).await
}

/// The same for clients that their metadata documents would make again.
async fn keep_banned_documents(tx: &Tx) -> Result<u64> {
    let sql = "INSERT OR IGNORE INTO main.clients SELECT c.* FROM later.clients c
        JOIN later.registrations r ON r.client_id = c.id WHERE r.disabled = 1 AND r.fresh_until IS NOT NULL";
    let kept = tx.execute(sql, &[]).await?;
    tx.script(
        "INSERT OR IGNORE INTO main.registrations SELECT * FROM later.registrations
         WHERE disabled = 1 AND fresh_until IS NOT NULL",
    )
    .await?;
    Ok(kept)
}

/// For a backup that is taken as it is. Any session that was live in it may have refreshed until now,
/// so none goes idle early, and a revocation still reaches the access tokens of those refreshes.
pub(super) async fn assume_use_since(tx: &Tx, made_at: Timestamp, now: Timestamp) -> Result<()> {
    let sql = "UPDATE main.sessions SET idle_expires_at = idle_expires_at + max(0, $2 - refreshed_at),
            access_expires_at = max(access_expires_at, $2 + 1000 * (SELECT longest_access_ttl FROM main.meta))
        WHERE revoked_at IS NULL AND (idle_expires_at IS NULL OR idle_expires_at > $1)";
    tx.execute(sql, &params![made_at, now]).await.map(drop)
}

async fn apply(tx: &Tx, table: &Table, rule: &Rule) -> Result<()> {
    let name = &table.name;
    let equal = |column: &str, operator: &str| format!("b.{column} {operator} l.{column}");
    let key: Vec<_> =
        table.columns.iter().filter(|column| column.in_key).map(|column| equal(&column.name, "=")).collect();
    match rule {
        Rule::Backup => return Ok(()),
        Rule::Both(from_backup) if !key.is_empty() => {
            let same_row = key.join(" AND ");
            let gone = format!("NOT EXISTS (SELECT 1 FROM later.{name} l WHERE {same_row})");
            tx.script(&format!("DELETE FROM main.{name} AS b WHERE {gone}")).await?;
            let taken = table.columns.iter().filter(|column| !column.in_key).map(|column| column.name.as_str());
            let (assignments, changes): (Vec<_>, Vec<_>) = (taken.filter(|column| !from_backup.contains(column)))
                .map(|column| (format!("{column} = l.{column}"), equal(column, "IS NOT")))
                .unzip();
            if !assignments.is_empty() {
                let (assignments, changed) = (assignments.join(", "), changes.join(" OR "));
                let source = format!("later.{name} l WHERE {same_row} AND ({changed})");
                tx.script(&format!("UPDATE OR REPLACE main.{name} AS b SET {assignments} FROM {source}")).await?;
            }
        }
        Rule::Later | Rule::Both(_) => {
            let columns = table.column_list();
            let copy = format!("INSERT INTO main.{name} ({columns}) SELECT {columns} FROM later.{name}");
            tx.script(&format!("DELETE FROM main.{name}; {copy}")).await?;
        }
    }
    let orphans = format!("SELECT \"rowid\" FROM pragma_foreign_key_check('{name}', 'main')");
    tx.script(&format!("DELETE FROM main.{name} WHERE rowid IN ({orphans})")).await
}

/// The server will refuse the tokens of what it no longer has, so verifiers must too.
async fn revoke_tokens_of_lost_rows(tx: &Tx, now: Timestamp) -> Result<()> {
    let sql = "INSERT OR IGNORE INTO main.feed (kind, id, sequence, expires_at)
        SELECT 'session', id, (SELECT feed_sequence FROM main.meta), access_expires_at + $1 FROM later.sessions
        WHERE access_expires_at + $1 > $2 AND id NOT IN (SELECT id FROM main.sessions)";
    let margin = CLOCK_MARGIN_SECONDS * 1000;
    tx.execute(sql, &params![margin, now]).await?;
    let sql = "SELECT epoch FROM later.clients WHERE id NOT IN (SELECT id FROM main.clients)";
    for epoch in tx.all(sql, &[], |row| row.take::<Epoch>()).await? {
        feed::publish_for_all_tokens(tx, &FeedEntry::Epoch { epoch }, now).await?;
    }
    Ok(())
}

async fn difference(tx: &Tx, rows: &str, in_backup: u64) -> Result<Difference> {
    let (restored, later) = (count(tx, &format!("main.{rows}")).await?, count(tx, &format!("later.{rows}")).await?);
    Ok(Difference { restored, ended: in_backup.saturating_sub(restored), lost: later.saturating_sub(restored) })
}

pub(super) async fn count(tx: &Tx, rows: &str) -> Result<u64> {
    tx.one(&format!("SELECT COUNT(*) FROM {rows}"), &[], |row| row.take()).await
}
