//! Tells webhooks, apps and the audit log about reuse and revocation, in the transaction that does it.

use serde::Serialize;
use serde_json::{Value, json};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::session::{EndReason, Ending, Session};
use tokenwheel_core::time::Timestamp;

use super::{SessionFilter, logouts};
use crate::db::{Conditions, Row, Tx};
use crate::error::Result;
use crate::operators::audit::{self, AuditEntry};
use crate::operators::webhooks::{WebhookEvent, announce};

/// Under `on_reuse = refuse` a token can come back for ever. Reporting the 1st, 2nd, 4th, 8th… time
/// keeps storage from growing with it.
pub(super) async fn reuse(tx: &Tx, session: &Session, generation: u64, now: Timestamp) -> Result<()> {
    if !session.counters.reuses.is_power_of_two() {
        return Ok(());
    }
    let about = About::session(session);
    let mut data = json!(about);
    data["generation"] = generation.into();
    data["reuses"] = session.counters.reuses.into();
    data["revoked"] = session.revoked.is_some().into();
    security_event(tx, "refresh_token_reused", &about, data.clone(), now).await?;
    announce(tx, WebhookEvent::Reuse, data, now).await
}

/// For a session that was revoked just now.
pub(super) async fn session_revoked(tx: &Tx, session: &Session) -> Result<()> {
    let Some(ending) = session.revoked else { return Ok(()) };
    logouts::for_revoked(
        tx,
        logouts::Reach::OneUser,
        || Conditions::default().and("id = ?", Some(session.id)),
        ending.at,
    )
    .await?;
    revoked(tx, About::session(session), ending).await
}

async fn revoked(tx: &Tx, about: About, ending: Ending) -> Result<()> {
    let mut data = json!(about);
    data["reason"] = json!(ending.reason);
    data["sessions"] = 1.into();
    if ending.reason == EndReason::CodeReuse {
        security_event(tx, "code_reused", &about, data.clone(), ending.at).await?;
    }
    announce(tx, WebhookEvent::Revocation, data, ending.at).await
}

/// One event for all that a filter revoked, however many sessions that is.
pub(super) async fn revoked_by_filter(
    tx: &Tx,
    filter: &SessionFilter,
    live: u64,
    reason: EndReason,
    now: Timestamp,
) -> Result<()> {
    let SessionFilter { client_id, subject, session_id, created_after, created_before, upstream_login, .. } = filter;
    // The event for many has no field for a provider's sign-in, and without it would say that far more has ended.
    if session_id.is_some() || upstream_login.is_some() {
        let ended = filter.conditions().and("revoked_at = ?", Some(now));
        // Only these columns, since a session with an unreadable one must be revoked all the same.
        let sql = format!("SELECT id, client_id, subject FROM sessions WHERE {}", ended.sql());
        let read =
            |row: &mut Row<'_>| Ok(About { session_id: row.take()?, client_id: row.take()?, subject: row.take()? });
        for about in tx.all(&sql, &ended.params, read).await? {
            revoked(tx, about, Ending { at: now, reason }).await?;
        }
        return Ok(());
    }
    let data = json!({ "client_id": client_id, "subject": subject, "created_after": created_after, "created_before": created_before,
        "reason": reason, "sessions": live, });

    announce(tx, WebhookEvent::Revocation, data, now).await
}

pub(super) async fn access_token_revoked(tx: &Tx, jti: &str, now: Timestamp) -> Result<()> {
    announce(tx, WebhookEvent::Revocation, json!({"jti": jti, "reason": EndReason::Logout, "sessions": 0}), now).await
}

/// What every notice says of its session.
#[derive(Serialize)]
struct About {
    session_id: SessionId,
    client_id: String,
    subject: String,
}

impl About {
    fn session(session: &Session) -> Self {
        Self { session_id: session.id, client_id: session.client_id.clone(), subject: session.subject.clone() }
    }
}

async fn security_event(tx: &Tx, action: &str, about: &About, detail: Value, now: Timestamp) -> Result<()> {
    let actor = format!("client:{}", about.client_id);
    audit::record(tx, &AuditEntry::new(actor, action, Some(&about.session_id.to_string()), detail, now)).await
}
