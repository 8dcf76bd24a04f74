//! Finding users by their e-mail address, and confirming one.

use serde_json::json;
use tokenwheel_core::email::email_key;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::mail::AccountChange;
use super::passwords::lock_if_unchanged;
use crate::db::{Pending, Tx, params};
use crate::error::{Result, StoreError, if_readable};
use crate::operators::audit;
use crate::{AuditEntry, Store, users};

const ROWS_PER_STEP: usize = 1000;

impl Store {
    /// The user with a password who has verified this address. `None` also if several have, since it then names nobody.
    /// An address opens no other account, and the twin that a provider makes must not cost its owner their recovery.
    pub fn user_by_email(&self, address: &str) -> Pending<'_, Option<User>> {
        let address = address.to_owned();
        self.db.read(|tx| async move {
            let mut found = holders(&tx, &address).await?;
            found.retain(User::has_own_password);
            Ok(<[User; 1]>::try_from(found).ok().map(|[user]| user))
        })
    }

    pub fn is_verified_by_another(&self, address: &str, user: &User) -> Pending<'_, bool> {
        let (address, subject) = (address.to_owned(), user.id.clone());
        self.db.read(|tx| async move { is_verified_by_another(&tx, &address, &subject).await })
    }

    /// Makes `address` the user's verified one, and tells the one before. `None` if the user has changed since `user` was
    /// read, and a conflict if somebody else has verified the address.
    pub fn confirm_email(&self, user: &User, address: &str, now: Timestamp) -> Pending<'_, Option<User>> {
        let (seen, address, notices) = (user.clone(), address.to_owned(), self.notices(now));
        self.db.write(move |tx| async move {
            if !lock_if_unchanged(&tx, &seen).await? {
                return Ok(None);
            }
            if is_verified_by_another(&tx, &address, &seen.id).await? {
                return Err(StoreError::Conflict("another account has verified that address".to_owned()));
            }
            if !seen.has_verified(&address) {
                notices.tell(&tx, &seen, AccountChange::Email).await?;
            }
            let entry = AuditEntry::by_user(&seen.id, "email_verified", now);
            audit::record(&tx, &AuditEntry { detail: json!({"changed": seen.email() != Some(&address)}), ..entry })
                .await?;
            let change = move |user: &mut User| {
                user.set_verified_email(&address);
                Ok(())
            };
            users::update(&tx, &seen.id, now, Box::new(change)).await
        })
    }

    /// Makes findable some of the addresses that a migration, a restore or an older node left. True if more may remain.
    pub fn index_emails(&self) -> Pending<'_, bool> {
        Box::pin(async move {
            let sql = format!(
                r#"SELECT id FROM users WHERE email_key IS NULL AND attributes LIKE '%"email":"%' LIMIT {ROWS_PER_STEP}"#
            );
            let ids: Vec<String> =
                self.db.read_bulk(|tx| async move { tx.all(&sql, &[], |row| row.take()).await }).await?;
            if ids.is_empty() {
                return Ok(false);
            }
            self.db
                .write_bulk(|tx| async move {
                    for id in &ids {
                        let key = if_readable(users::find(&tx, id, "").await)?.flatten().map(|user| key_of(&user));
                        // It waits for no lock, and so needs no order. A row that is being written gets its key from that.
                        let sql = format!(
                            "UPDATE users SET email_key = $2 WHERE id IN (SELECT id FROM users WHERE id = $1 AND email_key IS NULL {})",
                            tx.lock("FOR NO KEY UPDATE SKIP LOCKED")
                        );
                        tx.execute(&sql, &params![id, key.unwrap_or_default()]).await?;
                    }
                    Ok(ids.len() == ROWS_PER_STEP)
                })
                .await
        })
    }
}

/// The column `email_key`.
pub(super) fn key_of(user: &User) -> String {
    user.email().map(email_key).unwrap_or_default()
}

/// Whether the user's username is an address that somebody else has verified.
pub(super) async fn takes_anothers_address(tx: &Tx, user: &User) -> Result<bool> {
    match user.address_in_username() {
        Some(address) => is_verified_by_another(tx, &address, &user.id).await,
        None => Ok(false),
    }
}

pub(super) async fn is_verified_by_another(tx: &Tx, address: &str, subject: &str) -> Result<bool> {
    Ok(holders(tx, address).await?.iter().any(|holder| holder.id != subject))
}

/// Enough of those who have verified the address to tell one from several.
async fn holders(tx: &Tx, address: &str) -> Result<Vec<User>> {
    let sql = users::select(r#"email_key = $1 AND attributes LIKE '%"email_verified":true%' LIMIT 100"#);
    let mut found = tx.all(&sql, &params![email_key(address)], users::read_row).await?;
    found.retain(|user| user.has_verified(address));
    Ok(found)
}
