//! Who is calling the admin API, and whether they may.

use axum::extract::{MatchedPath, Path, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{RequestExt, Router};
use serde_json::{Value, json};
use tokenwheel_core::rights::Right::{self, *};
use tokenwheel_service::http::{ClientAddress, authorization, read_body};
use tokenwheel_service::{App, Problem};

use super::input::{Fields, parse_object};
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
    ("/users/{id}/apps", All, RevokeSessions),
    ("/users", ReadUsers, WriteUsers),
];

#[derive(Clone)]
pub(super) struct Actor {
    /// As the audit log gives it.
    pub(super) name: String,
    pub(super) rights: Vec<Right>,
}

/// One use of an operation, over HTTP or from the console.
pub(super) struct Call {
    pub(super) actor: Actor,
    pub(super) method: Method,
    /// The pattern, without the prefix.
    pub(super) route: String,
    /// The names and values of the route's variables.
    pub(super) variables: Vec<(String, String)>,
}

impl Call {
    /// `sent` is the body of a call that [`Self::is_recorded`].
    pub(super) async fn authorize(&self, app: &App, sent: &Fields) -> Result<(), Problem> {
        let mut needed = self.right_for_route();
        // Whoever could take over an account would have the rights of its role.
        if let (WriteUsers, [(_, subject), ..]) = (needed, self.variables.as_slice())
            && (app.store.is_operator(subject).await?
                || app.store.has_role(subject).await? && self.changes_way_in(app, subject, sent).await?)
        {
            needed = All;
        }
        if !needed.is_within(&self.actor.rights) {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                format!("this admin token lacks the right {}", json!(needed)),
            ));
        }
        Ok(())
    }

    /// Whether it must run in [`audit::run_recorded`].
    pub(super) fn is_recorded(&self) -> bool {
        let only_reads = self.method.is_safe() || self.right_for_route() == ReadSessions;
        // A host mints a session at every sign-in, and each session is its own record.
        let starts_session = self.right_for_route() == CreateSessions;
        // Their bodies are larger, and they write their own entries.
        let is_import = self.route.starts_with("/imports") || self.route == "/configuration";
        !(only_reads || starts_session || is_import)
    }

    /// Any change to a user counts, unless it is known to leave their ways to sign in alone.
    async fn changes_way_in(&self, app: &App, subject: &str, sent: &Fields) -> Result<bool, Problem> {
        if self.route != "/users/{id}" {
            return Ok(!self.route.starts_with("/users/{id}/verifications"));
        }
        // Reset links and invitations go to the address.
        let attributes = app.store.user(subject).await?.map(|user| user.attributes).unwrap_or_default();
        let changes_address = sent.get("attributes").and_then(Value::as_object).is_some_and(|new| {
            ["email", "email_verified"].into_iter().any(|name| new.get(name) != attributes.get(name))
        });
        Ok(changes_address || sent.contains_key("password"))
    }

    fn right_for_route(&self) -> Right {
        let rule = RULES.iter().find(|(start, ..)| self.route.starts_with(start));
        rule.map_or(All, |(_, read, write)| if self.method.is_safe() { *read } else { *write })
    }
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
    let Ok(address) = request.extract_parts_with_state::<ClientAddress, _>(&app).await;
    let route = request.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str);
    let route =
        route.rsplit_once(PREFIX).map_or(&route[route.rfind('/').unwrap_or(0)..], |(_, route)| route).to_owned();
    let actor =
        crate::authentication::holder_of(&app, authorization(request.headers(), "Bearer"), address, &route).await?;
    let variables = request.extract_parts().await.map(|Path(variables)| variables).unwrap_or_default();
    let call = Call { actor, method: request.method().clone(), route, variables };
    if !call.is_recorded() {
        call.authorize(&app, &Fields::new()).await?;
        request.extensions_mut().insert(call.actor);
        return Ok(next.run(request).await);
    }
    let (parts, body) = request.into_parts();
    let body = read_body(body, app.settings.read_timeout).await?;
    let sent = parse_object(&body).unwrap_or_default();
    call.authorize(&app, &sent).await?;
    let work = Box::pin(async move { Ok(next.run(Request::from_parts(parts, body.into())).await) });
    audit::run_recorded(&app, call, sent, work, |response| response.status().is_success()).await
}
