//! The apps that have access to a user's account, through a consent or a live session.

use std::collections::BTreeMap;

use tokenwheel_core::bearer::BearerFault;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::session::Purpose;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::UserKind;

use super::start::{SessionStart, Started, begin};
use super::{LIVE, SessionFilter, revoke_matching};
use crate::catalog::clients;
use crate::db::{Pending, params};
use crate::users::consents;
use crate::{Store, users};

impl Store {
    /// All that each client has been granted, by client id.
    pub fn apps_of<'a>(&'a self, subject: &'a str, now: Timestamp) -> Pending<'a, BTreeMap<String, ScopeSet>> {
        Box::pin(async move {
            let subject = subject.to_owned();
            let sql = format!(
                "SELECT client_id, granted FROM consents WHERE subject = $1
             UNION SELECT client_id, scope FROM sessions WHERE subject = $1 AND {} ORDER BY 1, 2",
                LIVE.replace('?', "$2")
            );
            let grants: Vec<(String, ScopeSet)> = self
                .db
                .read(move |tx| async move {
                    tx.all(&sql, &params![subject, now], |row| Ok((row.take()?, row.take()?))).await
                })
                .await?;
            let mut apps = BTreeMap::<String, ScopeSet>::new();
            for (client_id, scope) in grants {
                let held = apps.entry(client_id).or_default();
                *held = held.union(&scope);
            }
            Ok(apps)
        })
    }

    /// Starts a session with one access token, for a user of this kind who has consented to all of its scopes.
    pub fn start_connected_session(
        &self,
        start: SessionStart,
        kind: UserKind,
    ) -> Pending<'_, Result<Started, BearerFault>> {
        self.db.write(move |tx| async move {
            // The user's lock makes a removal of the app wait, and then find this session.
            clients::lock(&tx, &start.client_id, "FOR SHARE").await?;
            let user = users::find(&tx, &start.subject, "FOR SHARE").await?.filter(|user| user.standing.kind == kind);
            let granted = consents::connection(&tx, &start.subject, &start.client_id).await?;
            let Some((_, granted)) = user.filter(|user| !user.standing.disabled).zip(granted) else {
                return Ok(Err(BearerFault::NotConnected));
            };
            if start.scope.first_outside(&granted).is_some() {
                return Ok(Err(BearerFault::NotGranted));
            }
            let Ok(started) = begin(&tx, &start, Purpose::default(), None).await? else {
                return Ok(Err(BearerFault::NotConnected));
            };
            let sql = "UPDATE sessions SET idle_expires_at = access_expires_at WHERE id = $1";
            tx.execute(sql, &params![started.session.id]).await?;
            Ok(Ok(started))
        })
    }

    /// Forgets the user's consent, and revokes the sessions and codes that the client holds for them.
    pub fn remove_app(&self, subject: &str, client_id: &str, reason: EndReason, now: Timestamp) -> Pending<'_, ()> {
        let (subject, client_id) = (subject.to_owned(), client_id.to_owned());
        self.db.write_bulk(move |tx| async move {
            // Waits for logins under way, so that their sessions are found.
            users::find(&tx, &subject, "FOR NO KEY UPDATE").await?;
            let sql = "DELETE FROM consents WHERE subject = $1 AND client_id = $2";
            tx.execute(sql, &params![subject, client_id]).await?;
            let held = SessionFilter { subject: Some(subject), client_id: Some(client_id), ..Default::default() };
            revoke_matching(&tx, &held, reason, now).await.map(drop)
        })
    }
}
