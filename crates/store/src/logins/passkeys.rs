//! Users' passkeys. The pages check them, so their state is only bytes here.

use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::id::Epoch;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::{ChangedBy, identities, totp};
use crate::db::{Pending, Row, Tx, params};
use crate::error::{Result, StoreError};
use crate::operators::audit;
use crate::users::mail::AccountChange;
use crate::users::passwords::lock_if_unchanged;
use crate::{AuditEntry, Store, users};

const MOST_PER_USER: u32 = 20;
const COLUMNS: &str = "id, subject, name, user_handle, fixed_state, latest_state, created_at, last_used_at";

#[derive(Clone)]
pub struct Passkey {
    /// The credential id.
    pub id: Vec<u8>,
    pub subject: String,
    pub name: String,
    pub user_handle: Vec<u8>,
    pub fixed_state: Vec<u8>,
    pub latest_state: Vec<u8>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

impl Passkey {
    /// What names it in forms and URLs. A credential id can be a kilobyte long.
    pub fn short_id(&self) -> String {
        tokenwheel_core::encoding::hex(&Digest::sha256(&self.id).0[..8])
    }
}

impl Store {
    /// Oldest first.
    pub fn passkeys(&self, subject: &str) -> Pending<'_, Vec<Passkey>> {
        let subject = subject.to_owned();
        self.db.read(move |tx| async move { of_user(&tx, &subject).await })
    }

    pub fn passkey(&self, id: &[u8]) -> Pending<'_, Option<Passkey>> {
        let (sql, id) = (format!("SELECT {COLUMNS} FROM passkeys WHERE id = $1"), id.to_vec());
        self.db.read(move |tx| async move { tx.optional(&sql, &params![id], read_row).await })
    }

    /// Ends the user's browser sign-ins too. `recovery_codes` are stored if the user has none left, and the flag says so.
    /// `None` if the user has changed since `user` was read.
    pub fn add_passkey(
        &self,
        user: &User,
        new: Passkey,
        recovery_codes: Vec<Digest>,
    ) -> Pending<'_, Option<(User, bool)>> {
        let (seen, now) = (user.clone(), new.created_at);
        let notices = self.notices(now);
        self.db.write(move |tx| async move {
            Invalid::check_text("the passkey's name", &new.name, 60)?;
            if !lock_if_unchanged(&tx, &seen).await? {
                return Ok(None);
            }
            let before = totp::second_steps(&tx, &seen.id).await?;
            Invalid::unless(before.passkeys < MOST_PER_USER, "an account can have at most 20 passkeys")?;
            let sql = format!(
                "INSERT INTO passkeys ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, NULL) ON CONFLICT DO NOTHING"
            );
            let values = params![new.id, seen.id, new.name, new.user_handle, new.fixed_state, new.latest_state, now];
            // WebAuthn §7.1: a credential id that is known must not be given to anybody again.
            if tx.execute(&sql, &values).await? == 0 {
                return Err(StoreError::Conflict("that passkey is here already".to_owned()));
            }
            let sql = "INSERT INTO totp (subject, sealed_secret, last_step) VALUES ($1, $2, 0) ON CONFLICT DO NOTHING";
            tx.execute(sql, &params![seen.id, totp::NO_SECRET]).await?;
            let needs_codes = before.recovery_codes_left == 0;
            if needs_codes {
                totp::replace_codes(&tx, &seen.id, &recovery_codes).await?;
            }
            record(&tx, "passkey_added", &new, now).await?;
            notices.tell(&tx, &seen, AccountChange::PasskeyAdded).await?;
            Ok(end_sign_ins(&tx, &seen.id).await?.map(|user| (user, needs_codes)))
        })
    }

    /// Ends the user's browser sign-ins too, since the passkey may be in other hands. `None` if there is no such passkey,
    /// or an owner has changed since `user` was read.
    pub fn remove_passkey(
        &self,
        user: &User,
        short_id: &str,
        by: ChangedBy,
        now: Timestamp,
    ) -> Pending<'_, Option<User>> {
        let (seen, short_id, notices) = (user.clone(), short_id.to_owned(), self.notices(now));
        self.db.write(move |tx| async move {
            if !identities::lock(&tx, &seen, by).await? {
                return Ok(None);
            }
            let Some(passkey) =
                of_user(&tx, &seen.id).await?.into_iter().find(|passkey| passkey.short_id() == short_id)
            else {
                return Ok(None);
            };
            tx.execute("DELETE FROM passkeys WHERE id = $1", &params![passkey.id]).await?;
            totp::remove_if_unused(&tx, &seen.id).await?;
            if by == ChangedBy::Owner {
                record(&tx, "passkey_removed", &passkey, now).await?;
            }
            notices.tell(&tx, &seen, AccountChange::PasskeyRemoved).await?;
            end_sign_ins(&tx, &seen.id).await
        })
    }

    /// False if it has been removed since `passkey` was read, or its signature counter has moved on.
    pub fn note_passkey_use(&self, passkey: Passkey, latest_state: Vec<u8>, now: Timestamp) -> Pending<'_, bool> {
        let sql = "UPDATE passkeys SET latest_state = $3, last_used_at = $4 WHERE id = $1 AND latest_state = $2";
        self.db.write(move |tx| async move {
            Ok(tx.execute(sql, &params![passkey.id, passkey.latest_state, latest_state, now]).await? > 0)
        })
    }
}

async fn of_user(tx: &Tx, subject: &str) -> Result<Vec<Passkey>> {
    let sql = format!("SELECT {COLUMNS} FROM passkeys WHERE subject = $1 ORDER BY created_at, id");
    tx.all(&sql, &params![subject], read_row).await
}

async fn end_sign_ins(tx: &Tx, subject: &str) -> Result<Option<User>> {
    tx.execute("UPDATE users SET epoch = $2 WHERE id = $1", &params![subject, Epoch::generate()]).await?;
    users::find(tx, subject, "").await
}

async fn record(tx: &Tx, action: &str, passkey: &Passkey, now: Timestamp) -> Result<()> {
    let detail = json!({"passkey_id": passkey.short_id()});
    audit::record(tx, &AuditEntry { detail, ..AuditEntry::by_user(&passkey.subject, action, now) }).await
}

fn read_row(row: &mut Row<'_>) -> Result<Passkey> {
    Ok(Passkey {
        id: row.key("passkeys")?,
        subject: row.take()?,
        name: row.take()?,
        user_handle: row.take()?,
        fixed_state: row.take()?,
        latest_state: row.take()?,
        created_at: row.take()?,
        last_used_at: row.nullable()?,
    })
}
