//! Starting a session, from a ticket or for a host that has authenticated the user.

use std::sync::Arc;

use tokenwheel_core::id::SessionId;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::session::{EndReason, Purpose, Session, Terms};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::{SessionFilter, revoke_matching, row};
use crate::catalog::clients;
use crate::db::{Pending, Tx, params};
use crate::error::Result;
use crate::logins::tickets::{NOT_REVOKED, digest_of};
use crate::users::consents;
use crate::{Catalog, Store, users};

#[derive(Clone)]
pub struct SessionStart {
    pub catalog: Arc<Catalog>,
    pub client_id: String,
    pub subject: String,
    /// The session gets the part of this that the client and the user may hold.
    pub scope: ScopeSet,
    pub terms: Terms,
    pub now: Timestamp,
}

#[derive(Clone, Debug)]
pub struct Started {
    pub session: Session,
    pub user: User,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StartRefusal {
    #[error("the client is disabled or has been deleted")]
    ClientUnusable,
    #[error("the user is disabled or has been deleted")]
    UserUnusable,
    #[error("the user is in none of this client's allowed_groups")]
    NotInAllowedGroups,
    #[error("it has been revoked")]
    TicketRevoked,
    #[error("it has expired")]
    TicketExpired,
    #[error("it has been used before, so the session that it started is now revoked")]
    TicketReused,
    #[error("it has been used before")]
    TicketSpent,
    #[error("the user has as many tokens for this app as are allowed")]
    TooManySessions,
}

/// A ticket that is spent as its session starts.
#[derive(Clone, Copy)]
pub(super) struct Redemption {
    digest: Digest,
    reuse_revokes: bool,
    /// A session that is bound to a key is revoked only by a reuse with that key.
    revoking_needs_key: bool,
}

impl Redemption {
    /// A second use is only refused.
    pub(super) fn of_reference(secret: &str) -> Self {
        Self { digest: digest_of(secret), reuse_revokes: false, revoking_needs_key: false }
    }
}

impl Store {
    /// For a host that has authenticated the user itself. An unknown subject becomes a user.
    pub fn start_session(&self, start: SessionStart) -> Pending<'_, Result<Started, StartRefusal>> {
        self.start_session_for(Purpose::default(), start)
    }

    /// The same, with a label or a limit to some accounts.
    pub fn start_session_for(
        &self,
        purpose: Purpose,
        start: SessionStart,
    ) -> Pending<'_, Result<Started, StartRefusal>> {
        self.db.write(|tx| async move { begin(&tx, &start, purpose, None).await })
    }

    /// Spends a reference and starts its session, in one step. A second use is only refused, because
    /// links stay in mailboxes and get opened again. With `most_sessions`, it is not spent while the user has that many
    /// for this client.
    pub fn redeem_reference(
        &self,
        secret: &str,
        purpose: Purpose,
        most_sessions: Option<u64>,
        start: SessionStart,
    ) -> Pending<'_, Result<Started, StartRefusal>> {
        let ticket = Redemption::of_reference(secret);
        self.db.write(move |tx| async move {
            if let Some(most) = most_sessions {
                // References of one user take turns, so together they cannot pass the limit.
                clients::lock(&tx, &start.client_id, "FOR SHARE").await?;
                users::find(&tx, &start.subject, "FOR NO KEY UPDATE").await?;
                let held = SessionFilter {
                    client_id: Some(start.client_id.clone()),
                    subject: Some(start.subject.clone()),
                    ..SessionFilter::default()
                };
                if super::lookup::count_live(&tx, &held, start.now).await? >= most {
                    return Ok(Err(StartRefusal::TooManySessions));
                }
            }
            begin(&tx, &start, purpose, Some(ticket)).await
        })
    }

    /// Spends a ticket and starts its session, in one step. A second use revokes that session
    /// (RFC 6749 §4.1.2), so check all else about the request first.
    pub fn redeem_ticket(&self, secret: &str, start: SessionStart) -> Pending<'_, Result<Started, StartRefusal>> {
        let ticket = Redemption { digest: digest_of(secret), reuse_revokes: true, revoking_needs_key: false };
        self.db.write(move |tx| async move { begin(&tx, &start, Purpose::default(), Some(ticket)).await })
    }

    /// As [`Self::redeem_ticket`]. But a device code has no PKCE, so whoever has only seen it could end a bound session.
    pub fn redeem_device_code(&self, secret: &str, start: SessionStart) -> Pending<'_, Result<Started, StartRefusal>> {
        let ticket = Redemption { digest: digest_of(secret), reuse_revokes: true, revoking_needs_key: true };
        self.db.write(move |tx| async move { begin(&tx, &start, Purpose::default(), Some(ticket)).await })
    }
}

/// The shared locks make a revocation of the client or the user wait, and then find this session.
pub(super) async fn begin(
    tx: &Tx,
    start: &SessionStart,
    purpose: Purpose,
    ticket: Option<Redemption>,
) -> Result<Result<Started, StartRefusal>> {
    let Some(client) =
        clients::find(tx, &start.client_id, "FOR SHARE").await?.filter(|client| !client.settings.disabled)
    else {
        return Ok(Err(StartRefusal::ClientUnusable));
    };
    let user = match ticket {
        Some(_) => users::find(tx, &start.subject, "FOR SHARE").await?,
        None => Some(users::find_or_insert(tx, &start.subject, start.now).await?),
    };
    if let Some(ticket) = ticket
        && let Some(refusal) = check_ticket(tx, ticket, start).await?
    {
        return Ok(Err(refusal));
    }
    let Some(user) = user.filter(|user| !user.standing.disabled) else {
        return Ok(Err(StartRefusal::UserUnusable));
    };

    if !client.settings.admits(&user.standing) {
        return Ok(Err(StartRefusal::NotInAllowedGroups));
    }

    start.catalog.check_scopes_readable(start.scope.as_str(), &client.settings)?;
    let scope = start.catalog.scopes.permitted(&start.scope, &client.settings, Some(&user.standing));
    let token_key = Some(start.catalog.keys.refresh_key_id());
    let session = Session {
        purpose,
        token_key,
        presented_key: token_key,
        terms: start.terms.clone(),
        ..Session::start(&client, &user, scope, start.now)
    };
    row::insert(tx, &session).await?;
    if let Some(Redemption { digest, reuse_revokes, .. }) = ticket {
        // Only the exchange of a code counts a consent as used. Redeeming a reference does not.
        if reuse_revokes {
            consents::mark_used(tx, &session).await?;
        }
        let to_revoke = reuse_revokes.then_some(session.id);
        tx.execute("UPDATE tickets SET spent = 1, session_id = $2 WHERE digest = $1", &params![digest, to_revoke])
            .await?;
    }
    Ok(Ok(Started { session, user }))
}

async fn check_ticket(tx: &Tx, ticket: Redemption, start: &SessionStart) -> Result<Option<StartRefusal>> {
    let (digest, now) = (ticket.digest, start.now);
    let sql = format!(
        "SELECT spent, session_id, expires_at FROM tickets WHERE digest = $1 AND {NOT_REVOKED} {}",
        tx.lock("FOR UPDATE")
    );
    let found: Option<(bool, Option<SessionId>, Timestamp)> =
        tx.optional(&sql, &params![digest], |row| Ok((row.take()?, row.nullable()?, row.take()?))).await?;
    Ok(match found {
        None | Some((true, None, _)) => Some(StartRefusal::TicketRevoked),
        Some((true, session_id @ Some(id), _)) => {
            if ticket.revoking_needs_key
                && let Some(key) = row::find(tx, id).await?.and_then(|session| session.terms.key)
                && Some(&key) != start.terms.key.as_ref()
            {
                return Ok(Some(StartRefusal::TicketSpent));
            }
            revoke_matching(tx, &SessionFilter { session_id, ..SessionFilter::default() }, EndReason::CodeReuse, now)
                .await?;
            Some(StartRefusal::TicketReused)
        }
        Some((false, _, expires_at)) => (now >= expires_at).then_some(StartRefusal::TicketExpired),
    })
}
