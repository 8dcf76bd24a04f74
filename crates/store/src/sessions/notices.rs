//! Tells webhooks and the audit log about reuse and revocation, in the transaction that does it.

use serde_json::{Value, json};
use tokenwheel_core::session::{EndReason, Session};
use tokenwheel_core::time::Timestamp;

use super::{SessionFilter, row};
use crate::db::Tx;
use crate::error::{Result, if_readable};
use crate::operators::audit::{self, AuditEntry};
use crate::operators::webhooks::{WebhookEvent, announce};

/// Under `on_reuse = refuse` a token can come back for ever. Reporting the 1st, 2nd, 4th, 8th… time
/// keeps storage from growing with it.
pub(super) async fn reuse(tx: &Tx, session: &Session, generation: u64, now: Timestamp) -> Result<()> {
    if !session.counters.reuses.is_power_of_two() {
        return Ok(());
    }
    let mut data = about(session);
    data["generation"] = generation.into();
    data["reuses"] = session.counters.reuses.into();
    data["revoked"] = session.revoked.is_some().into();
    security_event(tx, "refresh_token_reused", session, data.clone(), now).await?;
    announce(tx, WebhookEvent::Reuse, data, now).await
}

/// For a session that was revoked just now.
pub(super) async fn session_revoked(tx: &Tx, session: &Session) -> Result<()> {
    let Some(ending) = session.revoked else { return Ok(()) };
    let mut data = about(session);
    data["reason"] = json!(ending.reason);
    data["sessions"] = 1.into();
    if ending.reason == EndReason::CodeReuse {
        security_event(tx, "code_reused", session, data.clone(), ending.at).await?;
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
    let SessionFilter { client_id, subject, session_id, created_after, created_before, .. } = filter;
    // An unreadable session must be revoked all the same.
    if let Some(id) = session_id
        && let Some(Some(session)) = if_readable(row::find(tx, *id).await)?
    {
        return session_revoked(tx, &session).await;
    }
    let data = json!({
        "client_id": client_id, "subject": subject, "created_after": created_after, "created_before": created_before,
        "reason": reason, "sessions": live,
    });
    announce(tx, WebhookEvent::Revocation, data, now).await
}

pub(super) async fn access_token_revoked(tx: &Tx, jti: &str, now: Timestamp) -> Result<()> {
    announce(tx, WebhookEvent::Revocation, json!({"jti": jti, "reason": EndReason::Logout, "sessions": 0}), now).await
}

fn about(session: &Session) -> Value {
    json!({"session_id": session.id, "client_id": session.client_id, "subject": session.subject})
}

async fn security_event(tx: &Tx, action: &str, session: &Session, detail: Value, now: Timestamp) -> Result<()> {
    let actor = format!("client:{}", session.client_id);
    audit::record(tx, &AuditEntry::new(actor, action, Some(&session.id.to_string()), detail, now)).await
}
