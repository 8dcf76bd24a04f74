//! What every import shares, and the import of users. Tokens are in `sessions`.

use serde_json::{Value, json};
use tokenwheel_core::Invalid;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Standing, User, username_key};

use crate::db::{Json, Tx, params};
use crate::error::Result;
use crate::{AuditEntry, Store, audit, users};

/// Batches that follow an audit entry within this time are counted in it.
const AUDIT_WINDOW_SECONDS: u32 = 60;

/// The circumstances of one batch.
#[derive(Clone, Debug)]
pub struct Import {
    /// As the audit log gives it.
    pub actor: String,
    pub dry_run: bool,
    pub now: Timestamp,
}

/// What becomes of one row. If any row of a batch is bad, none is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ImportOutcome {
    New,
    Existing,
    Expired,
    /// The cause quotes nothing from the row, in which a secret may have slipped into any column.
    Bad(Invalid),
}

impl ImportOutcome {
    pub fn bad(cause: impl Into<String>) -> Self {
        Self::Bad(Invalid::new(cause))
    }

    pub fn is_bad(&self) -> bool {
        matches!(self, Self::Bad(_))
    }
}

#[derive(Clone, Debug)]
pub struct UserImport {
    pub user: User,
    /// Then the username alone tells whether the user is here already.
    pub id_is_generated: bool,
}

impl Store {
    /// Adds the users that are not here yet. A bare subject, as a token's import leaves, is completed.
    pub async fn import_users(&self, import: Import, rows: Vec<UserImport>) -> Result<Vec<ImportOutcome>> {
        self.db
            .write_bulk(move |tx| async move {
                let mut outcomes = Vec::with_capacity(rows.len());
                for row in &rows {
                    outcomes.push(judge_user(&tx, row).await?);
                }
                if import.dry_run || outcomes.iter().any(ImportOutcome::is_bad) {
                    return Ok(outcomes);
                }
                let mut count = 0;
                for (row, outcome) in rows.into_iter().zip(&outcomes) {
                    if *outcome == ImportOutcome::New {
                        add_user(&tx, row.user, import.now).await?;
                        count += 1;
                    }
                }
                record(&tx, &import, "import_users", count).await?;
                Ok(outcomes)
            })
            .await
    }

    /// Records rows that were imported through other operations.
    pub async fn audit_import(&self, import: Import, action: &'static str, count: usize) -> Result<()> {
        self.db.write(move |tx| async move { record(&tx, &import, action, count).await }).await
    }
}

async fn judge_user(tx: &Tx, row: &UserImport) -> Result<ImportOutcome> {
    if users::find(tx, &row.user.id, "FOR SHARE").await?.is_some_and(|user| !is_bare(&user)) {
        return Ok(ImportOutcome::Existing);
    }
    let (sql, key) = ("SELECT id FROM users WHERE username_key = $1", row.user.username.as_deref().map(username_key));
    Ok(match tx.optional(sql, &params![key], |row| row.take::<String>()).await? {
        None => ImportOutcome::New,
        Some(_) if row.id_is_generated => ImportOutcome::Existing,
        Some(_) => ImportOutcome::bad("username belongs to a user with another id"),
    })
}

/// Nothing but the id was ever set, so completing it overwrites nothing.
fn is_bare(user: &User) -> bool {
    let texts_are_unset = user.username.is_none() && user.role.is_none() && user.attributes.is_empty();
    let has_password = user.password_hash.is_some() || user.password_key.is_some();
    texts_are_unset && !has_password && user.standing == Standing::default()
}

async fn add_user(tx: &Tx, new: User, now: Timestamp) -> Result<()> {
    if users::insert(tx, &new).await? {
        return Ok(());
    }
    let (id, clash) = (new.id.clone(), || Invalid::new("another row or request took a user's id or username"));
    let complete = move |user: &mut User| {
        if !is_bare(user) {
            return Err(clash());
        }
        *user = User { epoch: user.epoch, created_at: user.created_at, ..new };
        Ok(())
    };
    users::update(tx, &id, now, complete).await?.ok_or_else(clash)?;
    Ok(())
}

/// Adds `count` to the actor's recent entry, or starts one, so that batches do not flood the log.
pub(crate) async fn record(tx: &Tx, import: &Import, action: &str, count: usize) -> Result<()> {
    if count == 0 {
        return Ok(());
    }
    let sql = format!(
        "SELECT id, detail FROM audit_log WHERE action = $1 AND actor = $2 AND happened_at > $3 ORDER BY id DESC LIMIT 1 {}",
        tx.lock("FOR UPDATE")
    );
    let since = import.now.minus_seconds(AUDIT_WINDOW_SECONDS);
    let recent: Option<(String, Value)> =
        tx.optional(&sql, &params![action, import.actor, since], |row| Ok((row.take()?, row.json()?))).await?;
    let before = recent.as_ref().and_then(|(_, detail)| detail["imported"].as_u64()).unwrap_or(0);
    let detail = json!({"imported": before + count as u64});
    match recent {
        Some((id, _)) => {
            tx.execute("UPDATE audit_log SET detail = $2 WHERE id = $1", &params![id, Json(&detail)]).await.map(drop)
        }
        None => audit::record(tx, &AuditEntry::new(import.actor.clone(), action, None, detail, import.now)).await,
    }
}
