//! `/revocations`.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::SessionFilter;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, given};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(revoke_sessions))
}

/// One or more conditions, all of which must match. A null is refused, because ignoring it would
/// revoke more than was meant.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Revocation {
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub client_id: Option<String>,
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub subject: Option<String>,
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub session_id: Option<SessionId>,
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub created_after: Option<Timestamp>,
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub created_before: Option<Timestamp>,
    /// Only count.
    #[serde(deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub dry_run: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub struct Revoked {
    /// How many live sessions matched.
    pub sessions: u64,
    pub dry_run: bool,
}

/// Revoke sessions
///
/// Matching codes and browser sign-ins die too. With `client_id` alone, so do that client's
/// client-credentials tokens. The client and the user stay usable for new logins.
#[utoipa::path(post, path = "/revocations", request_body = Revocation, responses((status = 200, description = "The count", body = Revoked)))]
pub(super) async fn revoke_sessions(
    State(app): State<App>,
    Body(revocation): Body<Revocation>,
) -> Result<Json<Revoked>, Problem> {
    let Revocation { client_id, subject, session_id, created_after, created_before, dry_run } = revocation;
    let filter =
        SessionFilter { client_id, subject, session_id, created_after, created_before, ..SessionFilter::default() };
    Invalid::unless(
        filter != SessionFilter::default(),
        "give at least one of client_id, subject, session_id, created_after and created_before",
    )?;
    Invalid::unless(
        created_after.zip(created_before).is_none_or(|(after, before)| after < before),
        "created_after must be earlier than created_before",
    )?;
    let dry_run = dry_run == Some(true);
    let sessions = if dry_run {
        app.store.count_live_sessions(&filter, app.now()).await?
    } else {
        let sessions = app.store.revoke_sessions(filter.clone(), EndReason::Operator, app.now()).await?;
        let (client_id, subject) = (filter.client_id.as_deref(), filter.subject.as_deref());
        tracing::info!(sessions, client_id, subject, "an operator revoked sessions");
        sessions
    };
    Ok(Json(Revoked { sessions, dry_run }))
}
