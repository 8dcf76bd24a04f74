//! Passwords that users set themselves.

use tokenwheel_core::secret::SecretString;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::mail::AccountChange;
use crate::db::{Pending, Tx, params};
use crate::error::Result;
use crate::operators::audit;
use crate::sessions::{self, SessionFilter};
use crate::{AuditEntry, Store, users};

/// What gave the user the right.
#[derive(Clone, Debug)]
pub enum PasswordProof {
    CurrentPassword,
    /// A link that was mailed also shows that its address is the user's.
    ResetLink {
        mailed_to: Option<String>,
    },
}

impl Store {
    /// Stores another hash of the same password, unless that has changed meanwhile. It ends nothing.
    pub fn rehash_password(&self, id: &str, old: SecretString, new: SecretString) -> Pending<'_, ()> {
        let (sql, id) = ("UPDATE users SET password_hash = $3 WHERE id = $1 AND password_hash = $2", id.to_owned());
        self.db.write(move |tx| async move { tx.execute(sql, &params![id, old, new]).await.map(drop) })
    }

    /// Sets the password, and ends all the user's sessions, sign-ins and links with it. `None` if
    /// the user has changed since `user` was read, so of concurrent calls one wins.
    pub fn replace_password(
        &self,
        user: &User,
        hash: SecretString,
        proof: PasswordProof,
        now: Timestamp,
    ) -> Pending<'_, Option<User>> {
        let (seen, notices) = (user.clone(), self.notices(now));
        self.db.write_bulk(move |tx| async move {
            if !lock_if_unchanged(&tx, &seen).await? {
                return Ok(None);
            }
            let (action, proven) = match proof {
                PasswordProof::CurrentPassword => ("password_changed", None),
                PasswordProof::ResetLink { mailed_to } => ("password_reset", mailed_to),
            };
            notices.tell(&tx, &seen, AccountChange::Password).await?;
            let change = |user: &mut User| {
                if let Some(address) = proven.filter(|address| user.email() == Some(address)) {
                    user.set_verified_email(&address);
                }
                (user.password_hash, user.password_key) = (Some(hash), None);
                Ok(())
            };
            users::update(&tx, &seen.id, now, Box::new(change)).await?;
            let all = SessionFilter { subject: Some(seen.id.clone()), ..SessionFilter::default() };
            sessions::revoke_matching(&tx, &all, EndReason::PasswordChanged, now).await?;

            audit::record(&tx, &AuditEntry::by_user(&seen.id, action, now)).await?;
            users::find(&tx, &seen.id, "").await
        })
    }
}

/// Locks the user. False if what was checked about `seen` may no longer hold.
pub(crate) async fn lock_if_unchanged(tx: &Tx, seen: &User) -> Result<bool> {
    let user = users::find(tx, &seen.id, "FOR UPDATE").await?;
    Ok(user.is_some_and(|user| user.epoch == seen.epoch && user.role == seen.role && !user.standing.disabled))
}
