//! What each user has answered on each client's consent page.

use tokenwheel_core::consent::Consent;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::Session;
use tokenwheel_core::time::Timestamp;

use crate::catalog::clients;
use crate::db::{Pending, Tx, params};
use crate::error::Result;
use crate::{Store, users};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConsentCounts {
    /// Users who have consented.
    pub consents: u64,
    /// Those of them for whom a code has been exchanged.
    pub authorizations: u64,
}

impl Store {
    pub fn count_consents(&self, client_id: &str) -> Pending<'_, ConsentCounts> {
        let client_id = client_id.to_owned();
        let sql = "SELECT COUNT(*), COUNT(NULLIF(counted, 0)) FROM consents WHERE client_id = $1";
        self.db.read_bulk(move |tx| async move {
            tx.one(sql, &params![client_id], |row| {
                Ok(ConsentCounts { consents: row.take()?, authorizations: row.take()? })
            })
            .await
        })
    }

    pub fn consent(&self, subject: &str, client_id: &str) -> Pending<'_, Option<Consent>> {
        let (subject, client_id) = (subject.to_owned(), client_id.to_owned());
        self.db.read(|tx| async move { find(&tx, &subject, &client_id).await })
    }

    /// Adds `answer` to what is remembered. For a scope in both, the newer answer holds.
    pub fn record_consent(&self, subject: &str, client_id: &str, answer: Consent, now: Timestamp) -> Pending<'_, ()> {
        let (subject, client_id) = (subject.to_owned(), client_id.to_owned());
        self.db.write(move |tx| async move {
            let client = clients::lock(&tx, &client_id, "FOR KEY SHARE").await?;
            if client.is_none() || users::find(&tx, &subject, "FOR NO KEY UPDATE").await?.is_none() {
                return Ok(());
            }
            let earlier = find(&tx, &subject, &client_id).await?.unwrap_or_default();
            let granted = earlier.granted.filter(|name| !answer.declined.contains(name)).union(&answer.granted);
            let declined = earlier.declined.filter(|name| !answer.granted.contains(name)).union(&answer.declined);
            let sql =
                "INSERT INTO consents (subject, client_id, granted, declined, updated_at) VALUES ($1, $2, $3, $4, $5)
                    ON CONFLICT (subject, client_id) DO UPDATE SET granted = $3, declined = $4, updated_at = $5";
            tx.execute(sql, &params![subject, client_id, granted, declined, now]).await.map(drop)
        })
    }
}

/// Notes that a code was exchanged under this consent. This locks a consent after a ticket, against the
/// usual order. That is safe because the caller's locks on the client and the user keep other writers out.
pub(crate) async fn mark_used(tx: &Tx, session: &Session) -> Result<()> {
    let sql = "UPDATE consents SET counted = 1, connected = 1 WHERE subject = $1 AND client_id = $2 AND connected = 0";
    tx.execute(sql, &params![session.subject, session.client_id]).await.map(drop)
}

/// What the user has granted, once the client has completed a login with it.
pub(crate) async fn connection(tx: &Tx, subject: &str, client_id: &str) -> Result<Option<ScopeSet>> {
    let sql = "SELECT granted FROM consents WHERE subject = $1 AND client_id = $2 AND connected = 1";
    tx.optional(sql, &params![subject, client_id], |row| row.take()).await
}

async fn find(tx: &Tx, subject: &str, client_id: &str) -> Result<Option<Consent>> {
    let sql = "SELECT granted, declined FROM consents WHERE subject = $1 AND client_id = $2";
    tx.optional(sql, &params![subject, client_id], |row| Ok(Consent { granted: row.take()?, declined: row.take()? }))
        .await
}
