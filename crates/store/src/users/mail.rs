//! Mail for users, in the outbox. What is queued holds no secret: a link is made as its message is sent.

use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};
use tokenwheel_core::id::{Epoch, ordered_id};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use crate::Store;
use crate::db::{Json, Pending, Tx, params};
use crate::error::Result;
use crate::operators::webhooks::DELIVERY_SECONDS;

/// Its name in the outbox.
pub const MAIL_QUEUE: &str = "mail";
/// Whoever asked for a reset has long stopped waiting by then.
const RESET_DELIVERY_SECONDS: u32 = 60 * 60;

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum Mail {
    /// The account is looked up only when this is sent, so that the page takes as long for any address.
    Reset {
        address: String,
        return_to: Option<String>,
    },
    /// `replaces` is the address that the user had when they asked.
    Confirmation {
        to: String,
        replaces: Option<String>,
        subject: String,
        epoch: Epoch,
    },
    Invitation {
        to: String,
        subject: String,
        epoch: Epoch,
        for_role_holder: bool,
    },
    Notice {
        to: String,
        username: String,
        change: AccountChange,
        at: Timestamp,
    },
}

/// A change of which the owner of an account is told.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountChange {
    Password,
    Email,
    TotpOn,
    TotpOff,
    PasskeyAdded,
    PasskeyRemoved,
    RecoveryCodes,
}

/// Queues notices in the transaction that makes the change, if this node has a mail server.
#[derive(Clone, Copy)]
pub(crate) struct Notices {
    enabled: bool,
    now: Timestamp,
}

impl Store {
    pub fn enable_notices(&self) {
        self.sends_notices.store(true, Ordering::Relaxed);
    }

    pub(crate) fn notices(&self, now: Timestamp) -> Notices {
        Notices { enabled: self.sends_notices.load(Ordering::Relaxed), now }
    }

    pub fn queue_mail(&self, mail: Mail, now: Timestamp) -> Pending<'_, ()> {
        self.db.write(move |tx| async move { queue(&tx, &mail, now).await })
    }

    pub fn has_due_mail(&self, now: Timestamp) -> Pending<'_, bool> {
        let sql = "SELECT 1 FROM webhook_outbox WHERE webhook_id = $1 AND due_at <= $2 LIMIT 1";
        self.db
            .read(move |tx| async move { Ok(tx.optional(sql, &params![MAIL_QUEUE, now], |_| Ok(())).await?.is_some()) })
    }
}

impl Notices {
    /// `user` is as they were before the change, so that whoever made it cannot turn the notice away.
    pub(crate) async fn tell(self, tx: &Tx, user: &User, change: AccountChange) -> Result<()> {
        let Some(to) = user.verified_email().filter(|_| self.enabled) else { return Ok(()) };
        let notice = Mail::Notice { to: to.to_owned(), username: user.display_name().to_owned(), change, at: self.now };
        queue(tx, &notice, self.now).await
    }
}

async fn queue(tx: &Tx, mail: &Mail, now: Timestamp) -> Result<()> {
    let seconds = if matches!(mail, Mail::Reset { .. }) { RESET_DELIVERY_SECONDS } else { DELIVERY_SECONDS };
    let sql = "INSERT INTO webhook_outbox (event_id, webhook_id, body, attempts, due_at, expires_at) VALUES ($1, $2, $3, 0, $4, $5)";
    tx.execute(sql, &params![ordered_id(now), MAIL_QUEUE, Json(mail), now, now.plus_seconds(seconds)]).await.map(drop)
}
