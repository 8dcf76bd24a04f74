//! The first operator, and the tickets that allow creating one.

use serde::{Deserialize, Serialize};
use tokenwheel_core::secret::SecretString;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::audit;
use crate::db::{Pending, Tx, params};
use crate::error::Result;
use crate::logins::tickets::digest_of;
use crate::operators::roles::{self, Role};
use crate::{AuditEntry, Store, Ticket, TicketKind, users};

#[derive(Serialize, Deserialize)]
struct Setup {}

impl TicketKind for Setup {
    const PREFIX: &'static str = "tw_setup_";
}

impl Store {
    /// `None` if there is an operator. Earlier tickets stay good, since nodes start together.
    pub fn issue_setup_ticket(&self, lifetime_seconds: u32, now: Timestamp) -> Pending<'_, Option<SecretString>> {
        Box::pin(async move {
            if !self.holders_of(Role::Operator).await?.is_empty() {
                return Ok(None);
            }
            self.issue_ticket(Ticket::new(Setup {}, now, lifetime_seconds)).await.map(Some)
        })
    }

    pub fn may_set_up(&self, secret: &str, now: Timestamp) -> Pending<'_, bool> {
        let secret = SecretString::from(secret);
        self.db.read(move |tx| async move { is_open(&tx, &secret, now).await })
    }

    /// `None` unless the ticket is good and there is no operator. Of concurrent calls, one wins.
    pub fn create_first_operator(&self, secret: &str, user: User, now: Timestamp) -> Pending<'_, Option<User>> {
        let secret = SecretString::from(secret);
        self.db.write(move |tx| async move {
            // There is no row to lock yet.
            tx.script(tx.lock("LOCK TABLE operators IN SHARE ROW EXCLUSIVE MODE")).await?;
            if !is_open(&tx, &secret, now).await? {
                return Ok(None);
            }
            if !users::insert(&tx, &user).await? {
                return Err(users::username_taken(&user));
            }
            roles::grant(&tx, &user.id, &Role::Operator).await?;
            audit::record(&tx, &AuditEntry::by_user(&user.id, "first_operator_created", now)).await?;
            Ok(Some(user))
        })
    }
}

async fn is_open(tx: &Tx, secret: &SecretString, now: Timestamp) -> Result<bool> {
    let sql = "SELECT expires_at FROM tickets
        WHERE digest = $1 AND kind = $2 AND expires_at > $3 AND NOT EXISTS (SELECT 1 FROM operators)";
    let (digest, kind) = (digest_of(secrecy::ExposeSecret::expose_secret(secret)), Setup::PREFIX);
    Ok(tx.optional(sql, &params![digest, kind, now], |row| row.take::<Timestamp>()).await?.is_some())
}

/// For when there is an operator. Removing that operator then revives no link.
pub(crate) async fn close(tx: &Tx) -> Result<()> {
    let kind = Setup::PREFIX;
    tx.execute("DELETE FROM tickets WHERE kind = $1", &params![kind]).await.map(drop)
}
