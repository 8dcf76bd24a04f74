//! The browsers in which a user is signed in to the pages. Each holds a ticket.

use serde::{Deserialize, Serialize};
use tokenwheel_core::caller::Caller;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;

use super::tickets::{NOT_REVOKED, digest_of};
use crate::db::{Pending, params};
use crate::{Store, TicketKind};

const MOST_LISTED: u32 = 50;

/// Its ticket names the user.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignIn {
    pub authenticated_at: Timestamp,
    pub upstream_login: Option<String>,
    /// `None` in a sign-in from release 0.1.0.
    pub methods: Option<Methods>,
    pub caller: Option<Caller>,
}

impl TicketKind for SignIn {
    const PREFIX: &'static str = "tw_signin_";
}

pub struct ListedSignIn {
    digest: Digest,
    pub created_at: Timestamp,
    pub caller: Option<Caller>,
}

impl ListedSignIn {
    /// Names it in a form, and opens nothing.
    pub fn id(&self) -> String {
        hex(&self.digest.0[..8])
    }

    pub fn has_secret(&self, secret: &str) -> bool {
        self.digest == digest_of(secret)
    }
}

impl Store {
    /// The newest of those that still work.
    pub fn sign_ins(&self, subject: &str, now: Timestamp) -> Pending<'_, Vec<ListedSignIn>> {
        let subject = subject.to_owned();
        let sql = format!(
            "SELECT digest, created_at, payload FROM tickets
             WHERE subject = $1 AND kind = $2 AND spent = 0 AND expires_at > $3 AND {NOT_REVOKED} ORDER BY created_at DESC, digest"
        );
        self.db.read(move |tx| async move {
            tx.page(&sql, &params![subject, SignIn::PREFIX, now], MOST_LISTED, |row| {
                Ok(ListedSignIn {
                    digest: row.key("tickets")?,
                    created_at: row.take()?,
                    caller: row.json::<SignIn>()?.caller,
                })
            })
            .await
        })
    }

    pub fn end_sign_in(&self, sign_in: &ListedSignIn) -> Pending<'_, ()> {
        let (sql, digest) = ("UPDATE tickets SET spent = 1 WHERE digest = $1", sign_in.digest);
        self.db.write(move |tx| async move { tx.execute(sql, &params![digest]).await.map(drop) })
    }
}
