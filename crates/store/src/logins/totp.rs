//! A user's sealed TOTP secret, and the digests of their recovery codes, which stand in for any second step.

use tokenwheel_core::id::Epoch;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::ChangedBy;
use crate::db::{Pending, Tx, params};
use crate::error::Result;
use crate::operators::audit;
use crate::users::mail::AccountChange;
use crate::users::passwords::lock_if_unchanged;
use crate::{AuditEntry, Store, users};

/// The secret of a user whose only second steps are passkeys.
pub(super) const NO_SECRET: &[u8] = &[];

pub struct Totp {
    pub sealed_secret: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct SecondSteps {
    pub totp: bool,
    pub passkeys: u32,
    pub recovery_codes_left: u32,
}

impl SecondSteps {
    pub fn any(self) -> bool {
        self.totp || self.passkeys > 0
    }
}

pub struct NewTotp {
    pub sealed_secret: Vec<u8>,
    /// The time step of the code that confirmed it, which is now used.
    pub step: i64,
    pub recovery_codes: Vec<Digest>,
}

impl Store {
    pub fn totp(&self, subject: &str) -> Pending<'_, Option<Totp>> {
        let subject = subject.to_owned();
        let sql = "SELECT sealed_secret FROM totp WHERE subject = $1 AND length(sealed_secret) > 0";
        self.db.read(move |tx| async move {
            tx.optional(sql, &params![subject], |row| Ok(Totp { sealed_secret: row.take()? })).await
        })
    }

    pub fn second_steps(&self, subject: &str) -> Pending<'_, SecondSteps> {
        let subject = subject.to_owned();
        self.db.read(move |tx| async move { second_steps(&tx, &subject).await })
    }

    /// Ends the user's browser sign-ins too. `None` if TOTP is on, or the user has changed since
    /// `user` was read.
    pub fn enable_totp(&self, user: &User, new: NewTotp, now: Timestamp) -> Pending<'_, Option<User>> {
        let (seen, notices) = (user.clone(), self.notices(now));
        self.db.write(move |tx| async move {
            let sql = "INSERT INTO totp (subject, sealed_secret, last_step) VALUES ($1, $2, $3)
                       ON CONFLICT (subject) DO UPDATE SET sealed_secret = $2, last_step = $3 WHERE length(totp.sealed_secret) = 0";
            if !lock_if_unchanged(&tx, &seen).await?
                || tx.execute(sql, &params![seen.id, new.sealed_secret, new.step]).await? == 0
            {
                return Ok(None);
            }
            replace_codes(&tx, &seen.id, &new.recovery_codes).await?;
            tx.execute("UPDATE users SET epoch = $2 WHERE id = $1", &params![seen.id, Epoch::generate()]).await?;
            audit::record(&tx, &AuditEntry::by_user(&seen.id, "totp_enabled", now)).await?;
            notices.tell(&tx, &seen, AccountChange::TotpOn).await?;
            users::find(&tx, &seen.id, "").await
        })
    }

    /// Removes the secret and the recovery codes. A user who does it themselves and has a passkey keeps the codes.
    /// False if TOTP was off.
    pub fn disable_totp(&self, user: &User, by: ChangedBy, now: Timestamp) -> Pending<'_, bool> {
        let (user, notices) = (user.clone(), self.notices(now));
        self.db.write(move |tx| async move {
            users::find(&tx, &user.id, "FOR UPDATE").await?;
            let sql = "UPDATE totp SET sealed_secret = $2 WHERE subject = $1 AND length(sealed_secret) > 0";
            let removed = tx.execute(sql, &params![user.id, NO_SECRET]).await? > 0;
            remove_if_unused(&tx, &user.id).await?;
            if removed {
                match by {
                    ChangedBy::Operator => replace_codes(&tx, &user.id, &[]).await?,
                    ChangedBy::Owner => {
                        audit::record(&tx, &AuditEntry::by_user(&user.id, "totp_disabled", now)).await?
                    }
                }
                notices.tell(&tx, &user, AccountChange::TotpOff).await?;
            }
            Ok(removed)
        })
    }

    /// True once for each step, on all nodes together, and never for an earlier step (RFC 6238 §5.2).
    pub fn spend_totp_step(&self, subject: &str, totp: Totp, step: i64) -> Pending<'_, bool> {
        let subject = subject.to_owned();
        let sql = "UPDATE totp SET last_step = $3 WHERE subject = $1 AND sealed_secret = $2 AND last_step < $3";
        self.db
            .write(move |tx| async move { Ok(tx.execute(sql, &params![subject, totp.sealed_secret, step]).await? > 0) })
    }

    /// True once for each code.
    pub fn spend_recovery_code(&self, subject: &str, digest: Digest, now: Timestamp) -> Pending<'_, bool> {
        let subject = subject.to_owned();
        self.db.write(move |tx| async move {
            let sql = "DELETE FROM recovery_codes WHERE subject = $1 AND digest = $2";
            let spent = tx.execute(sql, &params![subject, digest]).await? > 0;
            if spent {
                audit::record(&tx, &AuditEntry::by_user(&subject, "recovery_code_used", now)).await?;
            }
            Ok(spent)
        })
    }

    /// False if the user has no second step.
    pub fn renew_recovery_codes(&self, user: &User, codes: Vec<Digest>, now: Timestamp) -> Pending<'_, bool> {
        let (user, subject, notices) = (user.clone(), user.id.clone(), self.notices(now));
        self.db.write(move |tx| async move {
            let sql = format!("SELECT last_step FROM totp WHERE subject = $1 {}", tx.lock("FOR UPDATE"));
            if tx.optional(&sql, &params![subject], |row| row.take::<i64>()).await?.is_none() {
                return Ok(false);
            }
            replace_codes(&tx, &subject, &codes).await?;
            audit::record(&tx, &AuditEntry::by_user(&subject, "recovery_codes_renewed", now)).await?;
            notices.tell(&tx, &user, AccountChange::RecoveryCodes).await?;
            Ok(true)
        })
    }
}

pub(super) async fn second_steps(tx: &Tx, subject: &str) -> Result<SecondSteps> {
    let sql = "SELECT (SELECT COUNT(*) FROM totp WHERE subject = $1 AND length(sealed_secret) > 0),
                      (SELECT COUNT(*) FROM passkeys WHERE subject = $1),
                      (SELECT COUNT(*) FROM recovery_codes WHERE subject = $1)";
    tx.one(sql, &params![subject], |row| {
        Ok(SecondSteps { totp: row.take()?, passkeys: row.take()?, recovery_codes_left: row.take()? })
    })
    .await
}

/// The recovery codes go with the last second step.
pub(super) async fn remove_if_unused(tx: &Tx, subject: &str) -> Result<()> {
    let sql = "DELETE FROM totp WHERE subject = $1 AND length(sealed_secret) = 0
               AND NOT EXISTS (SELECT 1 FROM passkeys WHERE subject = $1)";
    tx.execute(sql, &params![subject]).await.map(drop)
}

pub(super) async fn replace_codes(tx: &Tx, subject: &str, codes: &[Digest]) -> Result<()> {
    tx.execute("DELETE FROM recovery_codes WHERE subject = $1", &params![subject]).await?;
    for digest in codes {
        tx.execute("INSERT INTO recovery_codes (subject, digest) VALUES ($1, $2)", &params![subject, digest]).await?;
    }
    Ok(())
}
