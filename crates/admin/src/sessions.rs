//! `/sessions`.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tokenwheel_core::client::Client;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::{ExposeSecret, SecretString};
use tokenwheel_core::session::{EndReason, Event, EventKind, Purpose, Session, Status, Terms};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::{AccessToken, RefreshToken, TokenError};
use tokenwheel_oauth::TokenIssuer;
use tokenwheel_service::{App, Problem, Tokens};
use tokenwheel_store::{Catalog, SessionFilter, SessionStart};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Id, Query, redacted};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_session, list_sessions))
        .routes(routes!(get_session))
        .routes(routes!(find_session))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewSession {
    client_id: String,
    /// The user's id. An unknown one becomes a user with no password.
    pub(super) subject: String,
    /// Space-separated. Left out, it is the client's `default_scopes`.
    scope: Option<String>,
    /// Names the token on the user's account page.
    label: Option<String>,
    /// Limits the token to these of the user's accounts, in the claim `tw_accounts`.
    accounts: Option<Vec<String>>,
}

impl NewSession {
    pub(super) async fn check(&self, catalog: &Catalog) -> Result<(Arc<Client>, ScopeSet, Purpose), Problem> {
        let client = catalog.client(&self.client_id).await?;
        let client = client
            .ok_or_else(|| Problem::bad_request(format!("client_id: there is no client {:?}", self.client_id)))?;
        let scope = client.settings.requested_scope(self.scope.as_deref())?;
        Ok((client, scope, Purpose::new(self.label.clone(), self.accounts.clone())?))
    }
}

#[derive(Serialize, ToSchema)]
struct SessionTokens {
    session_id: SessionId,
    #[serde(flatten)]
    tokens: Tokens,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Session)]
pub struct SessionView {
    pub session_id: SessionId,
    pub client_id: String,
    pub subject: String,
    pub scope: String,
    pub label: Option<String>,
    /// Null means all the user's accounts.
    pub accounts: Option<Vec<String>>,
    /// The browser in which the user signed in, such as "Firefox on Linux". For a device, the program that asked.
    pub browser: Option<String>,
    /// Its IP address.
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
    /// How the user proved who they are (RFC 8176).
    pub amr: Vec<String>,
    pub status: Status,
    /// What ended it first.
    pub reason: Option<EndReason>,
    /// The reason as a sentence.
    pub explanation: Option<&'static str>,
    pub generation: u64,
    pub refreshes: u64,
    pub retries: u64,
    pub reuses: u64,
    pub created_at: Timestamp,
    pub refreshed_at: Timestamp,
    /// When it ends unless it is refreshed.
    pub expires_at: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,
    /// The login, the latest 20 notable events, and the end. Not in lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub events: Option<Vec<SessionEventView>>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SessionEvent)]
pub struct SessionEventView {
    pub at: Timestamp,
    #[serde(rename = "type")]
    pub kind: EventKind,
    pub generation: u64,
    pub explanation: &'static str,
    /// The browser or program whose request caused it.
    pub browser: Option<String>,
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
}

impl SessionView {
    fn new(session: Session, stored_events: Option<Vec<Event>>, now: Timestamp) -> Self {
        let ending = session.ending(now);
        let explanation = ending.map(|ending| ending.reason.explanation());
        let event_view = |Event { at, kind, generation, caller }| {
            let why_it_ended = explanation.filter(|_| matches!(kind, EventKind::Expired | EventKind::Revoked));
            SessionEventView {
                at,
                kind,
                generation,
                explanation: why_it_ended.unwrap_or(kind.explanation()),
                address: caller.as_ref().map(|caller| caller.address),
                browser: caller.and_then(|caller| caller.browser),
            }
        };
        Self {
            session_id: session.id,
            status: session.status(now),
            reason: ending.map(|ending| ending.reason),
            explanation,
            generation: session.generation,
            refreshes: session.counters.refreshes,
            retries: session.counters.retries,
            reuses: session.counters.reuses,
            created_at: session.created_at,
            refreshed_at: session.refreshed_at,
            expires_at: session.expires_at(),
            ended_at: ending.map(|ending| ending.at),
            events: stored_events.map(|events| session.timeline(events, now).into_iter().map(event_view).collect()),
            scope: session.scope.to_string(),
            amr: session.terms.methods.map(|methods| methods.names().to_vec()).unwrap_or_default(),
            address: session.terms.caller.as_ref().map(|caller| caller.address),
            browser: session.terms.caller.and_then(|caller| caller.browser),
            label: session.purpose.label,
            accounts: session.purpose.accounts,
            client_id: session.client_id,
            subject: session.subject,
        }
    }
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct SessionQuery {
    pub client_id: Option<String>,
    pub subject: Option<String>,
    pub created_after: Option<Timestamp>,
    pub created_before: Option<Timestamp>,
    /// True leaves out sessions that have ended.
    pub active_only: Option<bool>,
    pub cursor: Option<String>,
    pub limit: Option<u32>,
}

/// Start a session
///
/// For a host that has authenticated the user itself. Scopes that the user may not hold are left out.
#[utoipa::path(post, path = "/sessions", request_body = NewSession, responses((status = 201, description = "The session's first tokens", body = SessionTokens)))]
async fn create_session(
    State(app): State<App>,
    Body(new): Body<NewSession>,
) -> Result<(StatusCode, Json<SessionTokens>), Problem> {
    let (catalog, now) = (app.store.catalog().await?, app.now());
    let (client, scope, purpose) = new.check(&catalog).await?;
    tokenwheel_oauth::check_can_sign(&catalog.keys, &client.settings)?;
    let start = SessionStart {
        catalog: catalog.clone(),
        client_id: new.client_id,
        subject: new.subject,
        scope,
        terms: Terms::default(),
        now,
    };
    let started = app
        .store
        .start_session_for(purpose, start)
        .await?
        .map_err(|refusal| Problem::bad_request(refusal.to_string()))?;
    let tokens = TokenIssuer::for_host(&app, &catalog, &client, now).for_login(&started, None)?;
    Ok((StatusCode::CREATED, Json(SessionTokens { session_id: started.session.id, tokens })))
}

/// List sessions
#[utoipa::path(get, path = "/sessions", params(SessionQuery), responses((status = 200, description = "Newest first", body = List<SessionView>)))]
pub(super) async fn list_sessions(
    State(app): State<App>,
    Query(query): Query<SessionQuery>,
) -> Result<Json<List<SessionView>>, Problem> {
    let SessionQuery { client_id, subject, created_after, created_before, active_only, cursor, limit } = query;
    let filter = SessionFilter { client_id, subject, created_after, created_before, ..SessionFilter::default() };
    let (paging, now) = (Paging { cursor, limit }, app.now());
    let sessions = app.store.list_sessions(&filter, (active_only == Some(true)).then_some(now), paging.page()?).await?;
    let views = sessions.into_iter().map(|session| SessionView::new(session, None, now));
    Ok(Json(paging.list(views, |session| session.session_id.to_string())))
}

/// Get a session and its events
#[utoipa::path(get, path = "/sessions/{id}", params(("id" = String, Path)), responses((status = 200, description = "The session", body = SessionView)))]
pub(super) async fn get_session(State(app): State<App>, Id(id): Id) -> Result<Json<SessionView>, Problem> {
    let unknown = || Problem::not_found("session", &id);
    let (session, events) = app.store.session(id.parse().map_err(|_| unknown())?).await?.ok_or_else(unknown)?;
    Ok(Json(SessionView::new(session, Some(events), app.now())))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SessionLookup {
    /// A refresh or access token of any age. It goes in a body so that no log keeps it.
    #[schema(value_type = String)]
    #[serde(serialize_with = "redacted")]
    pub token: SecretString,
}

/// Find the session that a token belongs to
///
/// This does not count as a use of the token.
#[utoipa::path(post, path = "/session-lookups", request_body = SessionLookup, responses((status = 200, description = "The session", body = SessionView)))]
pub(super) async fn find_session(
    State(app): State<App>,
    Body(lookup): Body<SessionLookup>,
) -> Result<Json<SessionView>, Problem> {
    let keys = app.store.catalog().await?.keys.clone();
    let token = lookup.token.expose_secret().trim().trim_matches('"').trim_start_matches("Bearer ");
    let imported = app.store.imported_token(&keys, token, app.now()).await?;
    let found = match imported.map_or_else(|| RefreshToken::decode(token, &keys), Ok) {
        Err(TokenError::NotIssued) => AccessToken::decode(token, &keys).map(|token| token.session_id()),
        refresh => refresh.map(|token| Some(token.session_id)),
    };
    let none = |cause: &str| Problem::new(StatusCode::NOT_FOUND, cause);
    let id = found
        .map_err(|error| none(&error.to_string()))?
        .ok_or_else(|| none("this is a client-credentials token, which has no session"))?;
    get_session(State(app), Id(id.to_string())).await
}
