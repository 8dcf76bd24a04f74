//! Who is calling the admin API, and whether they may.

use axum::extract::{MatchedPath, Path, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{
    Next, {self},
};
use axum::response::{IntoResponse, Response};
use axum::{RequestExt, Router};
use serde_json::json;
use tokenwheel_core::rights::Right::{
    *, {self},
};
use tokenwheel_core::secret::Digest;
use tokenwheel_service::http::authorization;
use tokenwheel_service::{App, Problem};

use super::{PREFIX, audit};

/// The rights needed to read, and to do anything else, by the start of the route. The first match
/// wins, and a route that is not here needs [`All`].
const RULES: &[(&str, Right, Right)] = &[
    ("/activity", ReadMetrics, All),
    ("/audit-log", ReadAudit, All),
    ("/clients/{id}/consents/count", ReadClients, All),
    ("/clients/{id}/consents", ReadUsers, All),
    ("/clients/{id}/owners", All, All),
    ("/clients", ReadClients, WriteClients),
    ("/handoff-grants", CreateSessions, CreateSessions),
    ("/imports", All, All),
    ("/login-challenges", CreateSessions, CreateSessions),
    ("/metrics", ReadMetrics, All),
    ("/providers", All, All),
    ("/references", CreateSessions, CreateSessions),
    ("/revocations", All, RevokeSessions),
    ("/scopes", ReadScopes, WriteScopes),
    ("/session-lookups", All, ReadSessions),
    ("/sessions", ReadSessions, CreateSessions),
    ("/users", ReadUsers, WriteUsers),
];

#[derive(Clone)]
pub(super) struct Actor {
    /// As the audit log gives it.
    pub(super) name: String,
    pub(super) rights: Vec<Right>,
}

/// Makes `routes` ask for an admin token with the right rights, and records what is changed through them.
pub fn guard(routes: Router<App>, app: &App) -> Router<App> {
    routes.route_layer(middleware::from_fn_with_state(app.clone(), async |State(app), request, next| {
        let mut response = admit(app, request, next).await.into_response();
        response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response
    }))
}

async fn admit(app: App, mut request: Request, next: Next) -> Result<Response, Problem> {
    // Only code in this process can put an actor on a request.
    let actor = match request.extensions_mut().remove::<Actor>() {
        Some(actor) => actor,
        None => holder_of(&app, authorization(request.headers(), "Bearer")).await?,
    };
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("", MatchedPath::as_str);
    let route = route.rsplit_once(PREFIX).map_or(&route[route.rfind('/').unwrap_or(0)..], |(_, route)| route);
    let variables: Vec<(String, String)> =
        request.extract_parts().await.map(|Path(variables)| variables).unwrap_or_default();

    let only_reads = request.method().is_safe();
    let rule = RULES.iter().find(|(start, ..)| route.starts_with(start));
    let mut needed = rule.map_or(All, |(_, read, write)| if only_reads { *read } else { *write });
    // Whoever could set an operator's password would have all of an operator's rights.
    if let (WriteUsers, [(_, subject), ..]) = (needed, variables.as_slice())
        && app.store.is_operator(subject).await?
    {
        needed = All;
    }
    if !needed.is_within(&actor.rights) {
        return Err(Problem::new(StatusCode::FORBIDDEN, format!("this admin token lacks the right {}", json!(needed))));
    }
    if only_reads || matches!(needed, CreateSessions | ReadSessions) {
        // A host mints a session at every login, and each session is its own record.
        return Ok(next.run(request).await);
    }
    if route.starts_with("/imports") {
        // Their bodies are larger, and they record many batches as one entry.
        request.extensions_mut().insert(actor);
        return Ok(next.run(request).await);
    }
    audit::run_recorded(app, actor, route, variables, request, next).await
}

async fn holder_of(app: &App, token: Option<&str>) -> Result<Actor, Problem> {
    let refuse = |cause| Problem::new(StatusCode::UNAUTHORIZED, cause);
    let token = token.ok_or_else(|| refuse("send the admin token as Authorization: Bearer <token>"))?;
    let digest = Digest::sha256(token.as_bytes());
    if digest == app.admin_token {
        return Ok(Actor { name: "admin-token".to_owned(), rights: vec![All] });
    }
    let named = app.store.admin_token(digest).await?.ok_or_else(|| refuse("the admin token is wrong"))?;
    Ok(Actor { name: format!("token:{}", named.name), rights: named.rights })
}
