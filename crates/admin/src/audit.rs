//! `/audit-log`, and the recording of every change made through the admin API.

use axum::Json;
use axum::body::to_bytes;
use axum::extract::{Request, State};
use axum::http::Method;
use axum::middleware::Next;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::http::{RequestId, read_body};
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{AuditEntry, AuditFilter};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::access::Actor;
use super::input::{Fields, Query};
use super::list::{List, Paging};
use super::{OPERATIONS, PREFIX};

/// Fields whose values are recorded. Of any other, which may be a secret or personal, only the name is.
const RECORDED_VALUES: &[&str] = &[
    "algorithm",
    "allow_privileged",
    "client_id",
    "create_users",
    "created_after",
    "created_before",
    "disabled",
    "environment",
    "grant_types",
    "issuer",
    "name",
    "overlap_seconds",
    "permissions",
    "privileged",
    "redirect_uris",
    "resource_server",
    "rights",
    "role",
    "rotation",
    "scopes",
    "session_id",
    "subject",
    "username",
];

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_audit_log))
}

#[derive(Serialize, ToSchema)]
#[schema(as = AuditEntry)]
struct EntryView {
    id: String,
    at: Timestamp,
    /// `admin-token`, `token:NAME`, `operator:ID`, `user:ID`, `client:ID` or `anonymous`.
    actor: String,
    /// An `operationId` of this API, or a security event such as `refresh_token_reused`.
    action: String,
    target: Option<String>,
    #[schema(value_type = Object)]
    detail: Value,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AuditQuery {
    actor: Option<String>,
    action: Option<String>,
    target: Option<String>,
    cursor: Option<String>,
    limit: Option<u32>,
}

/// List admin actions and security events
#[utoipa::path(get, path = "/audit-log", params(AuditQuery), responses((status = 200, description = "Newest first", body = List<EntryView>)))]
async fn list_audit_log(
    State(app): State<App>,
    Query(query): Query<AuditQuery>,
) -> Result<Json<List<EntryView>>, Problem> {
    let AuditQuery { actor, action, target, cursor, limit } = query;
    let paging = Paging { cursor, limit };
    let entries = app.store.list_audit(AuditFilter { actor, action, target }, paging.page()?).await?;
    let view =
        |AuditEntry { id, at, actor, action, target, detail }| EntryView { id, at, actor, action, target, detail };
    Ok(Json(paging.list(entries.into_iter().map(view), |entry| entry.id.clone())))
}

/// Runs a request that changes something, and records it before answering if it succeeded.
pub(super) async fn run_recorded(
    app: App,
    actor: Actor,
    route: &str,
    variables: Vec<(String, String)>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let action = operation_id(request.method(), route).unwrap_or("unknown");
    let (parts, body) = request.into_parts();
    let body = read_body(body, app.settings.read_timeout).await?;
    let sent = super::input::parse_object(&body).unwrap_or_default();
    // In a task of its own, so that hanging up cannot keep a change out of the log.
    let task = tokio::spawn(RequestId::pass_to(async move {
        let (head, body) = next.run(Request::from_parts(parts, body.into())).await.into_parts();
        let body = to_bytes(body, usize::MAX).await.map_err(|error| Problem::unavailable(&error))?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        if head.status.is_success() && answer["dry_run"] != true {
            let created = ["id", "client_id", "name"].into_iter().find_map(|name| answer[name].as_str());
            let revoked = ["session_id", "subject", "client_id"].into_iter().find_map(|name| sent.get(name)?.as_str());
            let target = variables.first().map(|(_, id)| id.as_str()).or(created).or(revoked).map(str::to_owned);
            let entry =
                AuditEntry::new(actor.name, action, target.as_deref(), detail(sent, &variables, &answer), app.now());
            if let Err(error) = app.store.audit(entry.clone()).await {
                tracing::error!(%error, ?entry, "a change was made, but its audit entry could not be stored");
            }
        }
        Ok(Response::from_parts(head, body.into()))
    }));
    task.await.map_err(|error| Problem::unavailable(&error))?
}

fn detail(sent: Fields, variables: &[(String, String)], answer: &Value) -> Value {
    let names: Vec<String> = sent.keys().cloned().collect();
    let mut detail: Fields = sent.into_iter().filter(|(name, _)| RECORDED_VALUES.contains(&name.as_str())).collect();
    detail.extend(variables.iter().skip(1).map(|(name, value)| (name.clone(), value.as_str().into())));
    if !names.is_empty() {
        detail.insert("fields".to_owned(), names.into());
    }
    if let Some(sessions) = answer["sessions"].as_u64() {
        detail.insert("sessions".to_owned(), sessions.into());
    }
    detail.into()
}

fn operation_id(method: &Method, route: &str) -> Option<&'static str> {
    let item = OPERATIONS.1.paths.paths.get(&format!("{PREFIX}{route}"))?;
    let operation = match *method {
        Method::POST => &item.post,
        Method::PUT => &item.put,
        Method::PATCH => &item.patch,
        Method::DELETE => &item.delete,
        _ => &None,
    };
    operation.as_ref()?.operation_id.as_deref()
}
