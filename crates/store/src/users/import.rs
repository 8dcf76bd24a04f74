//! The import of users.

use tokenwheel_core::Invalid;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Standing, User, username_key};

use crate::db::{Pending, Tx, params};
use crate::error::Result;
use crate::operators::import::{Import, ImportOutcome, record};
use crate::{Store, users};

#[derive(Clone, Debug)]
pub struct UserImport {
    pub user: User,
    /// Then the username alone tells whether the user is here already.
    pub id_is_generated: bool,
}

impl Store {
    /// Adds the users that are not here yet. A bare subject, as a token's import leaves, is completed.
    pub fn import_users(&self, import: Import, rows: Vec<UserImport>) -> Pending<'_, Vec<ImportOutcome>> {
        self.db.write_bulk(move |tx| async move {
            let mut outcomes = Vec::with_capacity(rows.len());
            for row in &rows {
                outcomes.push(outcome_for(&tx, row).await?);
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
    }
}

async fn outcome_for(tx: &Tx, row: &UserImport) -> Result<ImportOutcome> {
    if users::find(tx, &row.user.id, "FOR SHARE").await?.is_some_and(|user| !is_bare(&user)) {
        return Ok(ImportOutcome::Existing);
    }
    let (sql, key) = ("SELECT id FROM users WHERE username_key = $1", row.user.username.as_deref().map(username_key));
    Ok(match tx.optional(sql, &params![key], |row| row.take::<String>()).await? {
        None if users::emails::takes_anothers_address(tx, &row.user).await? => {
            ImportOutcome::bad("username is another user's verified e-mail address")
        }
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
    users::update(tx, &id, now, Box::new(complete)).await?.ok_or_else(clash)?;
    Ok(())
}
