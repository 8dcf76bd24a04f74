//! The audit log: admin actions and security events.

use serde_json::Value;
use tokenwheel_core::id::{SessionId, ordered_id};
use tokenwheel_core::time::Timestamp;

use crate::db::{Conditions, Json, Pending, Tx, params};
use crate::error::Result;
use crate::{Page, Store};

const ROWS_PER_STEP: u64 = 500;
/// A restore looks for these entries, so they are kept for good.
pub(crate) const BACKUP_MADE: &str = "backup_made";

#[derive(Clone, Debug)]
pub struct AuditEntry {
    pub id: String,
    pub at: Timestamp,
    /// `token:NAME`, `operator:ID`, `user:ID`, `client:ID`, `provider:ID`, `admin-token` or `anonymous`.
    pub actor: String,
    /// Such as `create_client` or `refresh_token_reused`.
    pub action: String,
    /// The id of what was acted on.
    pub target: Option<String>,
    /// A JSON object that holds no secret.
    pub detail: Value,
}

#[derive(Clone, Debug, Default)]
pub struct AuditFilter {
    pub actor: Option<String>,
    pub action: Option<String>,
    pub target: Option<String>,
}

impl AuditEntry {
    pub fn new(actor: String, action: &str, target: Option<&str>, detail: Value, now: Timestamp) -> Self {
        Self {
            id: ordered_id(now),
            at: now,
            actor,
            action: action.to_owned(),
            target: target.map(str::to_owned),
            detail,
        }
    }

    /// A security event on a user's own account.
    pub fn by_user(subject: &str, action: &str, now: Timestamp) -> Self {
        Self::new(format!("user:{subject}"), action, Some(subject), serde_json::json!({}), now)
    }
}

impl Store {
    pub fn audit(&self, entry: AuditEntry) -> Pending<'_, ()> {
        self.db.write(|tx| async move { record(&tx, &entry).await })
    }

    /// Newest first.
    pub fn list_audit(&self, filter: AuditFilter, page: Page<String>) -> Pending<'_, Vec<AuditEntry>> {
        let matching = Conditions::default()
            .and("actor = ?", filter.actor)
            .and("action = ?", filter.action)
            .and("target = ?", filter.target)
            .and("id < ?", page.after);
        let columns = "id, happened_at, actor, action, target, detail";
        let sql = format!("SELECT {columns} FROM audit_log WHERE {} ORDER BY id DESC", matching.sql());
        self.db.read(move |tx| async move {
            tx.page(&sql, &matching.params, page.limit, |row| {
                let (id, at, actor, action) = (row.key("audit_log")?, row.take()?, row.take()?, row.take()?);
                Ok(AuditEntry { id, at, actor, action, target: row.nullable()?, detail: row.json()? })
            })
            .await
        })
    }

    /// Removes some of the entries from before `before`. True if more may remain.
    pub fn sweep_audit(&self, before: Timestamp) -> Pending<'_, bool> {
        let first_kept = SessionId::lowest_at(before).to_string();
        self.db.write(|tx| async move {
            let lock = tx.lock("FOR UPDATE SKIP LOCKED");
            let sql = format!(
                "DELETE FROM audit_log WHERE id IN
                 (SELECT id FROM audit_log WHERE id < $1 AND action <> '{BACKUP_MADE}' LIMIT {ROWS_PER_STEP} {lock})"
            );
            Ok(tx.execute(&sql, &params![first_kept]).await? == ROWS_PER_STEP)
        })
    }
}

/// Writes the entry, or brings it up to date.
pub(crate) async fn record(tx: &Tx, entry: &AuditEntry) -> Result<()> {
    let AuditEntry { id, at, actor, action, target, detail } = entry;
    let sql = "INSERT INTO audit_log (id, happened_at, actor, action, target, detail) VALUES ($1, $2, $3, $4, $5, $6)
               ON CONFLICT (id) DO UPDATE SET target = $5, detail = $6";
    tx.execute(sql, &params![id, at, actor, action, target, Json(detail)]).await.map(drop)
}
