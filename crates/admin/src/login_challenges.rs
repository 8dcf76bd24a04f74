//! `/login-challenges`: how a host with its own login page says who logged in.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use tokenwheel_oauth::authorization::{AuthorizationError, AuthorizationRequest, LoginChallenge, Prompt};
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{StoreError, Ticket};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Id};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(get_login_challenge))
        .routes(routes!(accept_login_challenge))
        .routes(routes!(reject_login_challenge))
}

#[derive(Serialize, ToSchema)]
#[schema(as = LoginChallenge)]
struct ChallengeView {
    client_id: String,
    client_name: String,
    scope: ScopeSet,
    /// Who the app thinks the user is. Anybody can put anything here.
    login_hint: Option<String>,
    /// With `login`, authenticate the user afresh. With `none`, answer without showing a page.
    prompt: Vec<Prompt>,
    /// Authenticate the user afresh if that last happened more than so many seconds ago.
    max_age: Option<u32>,
    /// The user whom the app expects, from its `id_token_hint`.
    subject: Option<String>,
    /// The app needs a second step. Accepting then takes an `amr` with `mfa`.
    second_step: bool,
    expires_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AcceptedLogin {
    /// The user's id. An unknown one becomes a user with no password.
    subject: String,
    /// When the user last proved who they are: the ID token's `auth_time`. If it is left out, the
    /// token has none, unless the challenge had `max_age` or `prompt=login`: then it is now.
    authenticated_at: Option<Timestamp>,
    /// How the user proved it (RFC 8176), such as `["pwd", "otp", "mfa"]`. With `mfa` it counts as two steps.
    amr: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoFields {}

#[derive(Serialize, ToSchema)]
struct LoginRedirect {
    /// Send the browser here. It holds a secret.
    redirect_to: String,
}

/// Get a login challenge
#[utoipa::path(get, path = "/login-challenges/{challenge}", params(("challenge" = String, Path)), responses((status = 200, description = "What the login is for", body = ChallengeView)))]
async fn get_login_challenge(State(app): State<App>, Id(challenge): Id) -> Result<Json<ChallengeView>, Problem> {
    let (ticket, request) = pending(&app, &challenge).await?;
    Ok(Json(ChallengeView {
        client_id: request.client.id.clone(),
        client_name: request.client.settings.name.clone(),
        login_hint: request.login_hint().map(str::to_owned),
        second_step: request.needs_second_step(),
        scope: request.scope,
        prompt: request.prompt,
        max_age: request.max_age,
        subject: request.subject,
        expires_at: ticket.expires_at,
    }))
}

/// Accept a login challenge
///
/// Names the user whom the host has authenticated. A challenge takes one answer.
#[utoipa::path(post, path = "/login-challenges/{challenge}/accept", params(("challenge" = String, Path)), request_body = AcceptedLogin, responses((status = 200, description = "Where the browser goes next", body = LoginRedirect)))]
async fn accept_login_challenge(
    State(app): State<App>,
    Id(challenge): Id,
    Body(login): Body<AcceptedLogin>,
) -> Result<Json<LoginRedirect>, Problem> {
    Invalid::check_id("subject", &login.subject)?;
    let (ticket, request) = pending(&app, &challenge).await?;
    let now = app.now();
    let authenticated_at = login.authenticated_at.or(request.allowed_age().map(|_| now)).map(|at| at.min(now));
    Invalid::unless(
        authenticated_at.is_none_or(|at| request.is_recent(at, ticket.created_at)),
        "authenticated_at is too long ago for the challenge's max_age or prompt: authenticate the user afresh",
    )?;
    let methods = login.amr.map(Methods::from_host).transpose()?;
    Invalid::unless(
        !request.needs_second_step() || methods.as_ref().is_some_and(Methods::has_second_step),
        "the app needs a second step: have the user pass one and send an amr with mfa, or reject the challenge",
    )?;
    let user = app.store.user_or_create(&login.subject, app.now()).await?;
    if user.standing.disabled {
        return Err(Problem::bad_request("the user is disabled: reject the challenge instead"));
    }
    redirect(ticket.payload.answer(&app, &challenge, &request.client, Some(&user), authenticated_at, methods).await?)
}

/// Reject a login challenge
///
/// The app gets `access_denied`, or `login_required` if it sent `prompt=none`.
#[utoipa::path(post, path = "/login-challenges/{challenge}/reject", params(("challenge" = String, Path)), responses((status = 200, description = "Where the browser goes next", body = LoginRedirect)))]
async fn reject_login_challenge(
    State(app): State<App>,
    Id(challenge): Id,
    Body(NoFields {}): Body<NoFields>,
) -> Result<Json<LoginRedirect>, Problem> {
    let (ticket, request) = pending(&app, &challenge).await?;
    redirect(ticket.payload.answer(&app, &challenge, &request.client, None, None, None).await?)
}

async fn pending(app: &App, challenge: &str) -> Result<(Ticket<LoginChallenge>, AuthorizationRequest), Problem> {
    // Read first, so that an answer cannot take on the epoch of a revocation that killed its challenge.
    let catalog = app.store.catalog().await?;
    let ticket = app.store.ticket::<LoginChallenge>(challenge).await?;
    let ticket = ticket.filter(|ticket| ticket.is_usable(app.now())).ok_or_else(gone)?;
    match AuthorizationRequest::from_query(app, &catalog, &ticket.payload.request).await {
        Ok(request) => Ok((ticket, request)),
        Err(AuthorizationError::Store(error)) if !matches!(error, StoreError::Invalid(_)) => Err(error.into()),
        Err(AuthorizationError::Unavailable(error)) => Err(Problem::unavailable(&error.description())),
        Err(_) => Err(Problem::new(StatusCode::CONFLICT, "the client has changed and no longer allows this login")),
    }
}

fn redirect(url: Option<String>) -> Result<Json<LoginRedirect>, Problem> {
    Ok(Json(LoginRedirect { redirect_to: url.ok_or_else(gone)? }))
}

fn gone() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "the login challenge is unknown, expired or already answered")
}
