//! `/audit-log`, and the recording of every change made through the admin API.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{AuditEntry, AuditFilter, Recording};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::access::Call;
use super::input::{Fields, Query};
use super::list::{List, Paging};
use super::{Pending, operations};

/// Fields whose values are recorded. Of any other, which may be a secret or personal, only the name is.
const RECORDED_VALUES: &[&str] = &[
    "algorithm",
    "allow_plain_http",
    "allow_privileged",
    "allowed_groups",
    "client_id",
    "create_users",
    "created_after",
    "created_before",
    "disabled",
    "environment",
    "grant_types",
    "group_map",
    "groups",
    "issuer",
    "kind",
    "name",
    "overlap_seconds",
    "permissions",
    "privileged",
    "purpose",
    "redirect_uris",
    "require_second_step",
    "resource_server",
    "rights",
    "role",
    "rotation",
    "scopes",
    "serves",
    "session_id",
    "subject",
    "username",
];

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_audit_log))
}

#[derive(Serialize, ToSchema)]
#[schema(as = AuditEntry)]
pub struct AuditEntryView {
    pub id: String,
    pub at: Timestamp,
    /// `admin-token`, `token:NAME`, `operator:ID`, `user:ID`, `client:ID`, `provider:ID` or `anonymous`.
    pub actor: String,
    /// An `operationId` of this API, or a security event such as `refresh_token_reused`.
    pub action: String,
    pub target: Option<String>,
    #[schema(value_type = Object)]
    pub detail: Value,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    pub actor: Option<String>,
    pub action: Option<String>,
    pub target: Option<String>,
    pub cursor: Option<String>,
    pub limit: Option<u32>,
}

/// List admin actions and security events
#[utoipa::path(get, path = "/audit-log", params(AuditQuery), responses((status = 200, description = "Newest first", body = List<AuditEntryView>)))]
pub(super) async fn list_audit_log(
    State(app): State<App>,
    Query(query): Query<AuditQuery>,
) -> Result<Json<List<AuditEntryView>>, Problem> {
    let AuditQuery { actor, action, target, cursor, limit } = query;
    let paging = Paging { cursor, limit };
    let entries = app.store.list_audit(AuditFilter { actor, action, target }, paging.page()?).await?;
    let view =
        |AuditEntry { id, at, actor, action, target, detail }| AuditEntryView { id, at, actor, action, target, detail };
    Ok(Json(paging.list(entries.into_iter().map(view), |entry| entry.id.clone())))
}

/// Does `work`, whose changes each commit with the call's audit entry. `sent` is the request's body.
pub(super) async fn run_recorded<T>(
    app: &App,
    call: Call,
    sent: Fields,
    work: Pending<T>,
    succeeded: fn(&T) -> bool,
) -> Result<T, Problem> {
    let is_dry_run = sent.get("dry_run") == Some(&Value::Bool(true));
    let recording = Recording::new(entry(call, sent, app.now()));
    let answer = recording.during(work).await?;
    // Such as giving a role that the user has already.
    if let Some(entry) = recording.unwritten().filter(|_| succeeded(&answer) && !is_dry_run) {
        app.store.audit(entry).await?;
    }
    Ok(answer)
}

/// The store adds the id of what is created, and the count of what is revoked.
fn entry(call: Call, sent: Fields, now: Timestamp) -> AuditEntry {
    let operation = operations().find(|(_, method, route)| *method == call.method && *route == call.route);
    let action = operation.map_or("unknown", |(id, ..)| id);
    let revoked = ["session_id", "subject", "client_id"].into_iter().find_map(|name| sent.get(name)?.as_str());
    let revoked = revoked.filter(|_| call.route == "/revocations");
    let target = call.variables.first().map(|(_, id)| id.as_str()).or(revoked).map(str::to_owned);
    AuditEntry::new(call.actor.name, action, target.as_deref(), detail(sent, &call.variables), now)
}

pub(super) fn detail(sent: Fields, variables: &[(String, String)]) -> Value {
    // A dry run leaves no entry, and the name alone would make this look like one.
    let names: Vec<String> = sent.keys().filter(|name| *name != "dry_run").cloned().collect();
    let mut detail: Fields = sent.into_iter().filter(|(name, _)| RECORDED_VALUES.contains(&name.as_str())).collect();
    detail.extend(variables.iter().skip(1).map(|(name, value)| (name.clone(), value.as_str().into())));
    if !names.is_empty() {
        detail.insert("fields".to_owned(), names.into());
    }

    detail.into()
}
