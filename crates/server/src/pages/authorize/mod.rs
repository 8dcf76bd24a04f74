//! The authorization endpoint (RFC 6749 §4.1.1): check the request, learn who the user is, get
//! consent, issue a code.
//!
//! The request travels through the pages as its own query string and is checked again at each
//! step, so tabs share no state and a changed client takes effect at once.

mod callback;
mod code;
mod consent;
mod host_login;
mod request;

use axum::Router;
use axum::response::Response;
use axum::routing::{get, post};
use tokenwheel_core::user::User;

pub(crate) use self::host_login::LoginChallenge;
pub(crate) use self::request::{AuthorizationRequest, Prompt};
use super::stop::Stop;
use super::visit::{Submitted, Visit};
use super::{sign_in, signed_in};
use crate::app::App;
use crate::oauth::ErrorCode::{AccessDenied, ConsentRequired, LoginRequired};

const ROUTE: &str = "/oauth/authorize";

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(begin).post(begin_by_post))
        .route(host_login::RETURN_ROUTE, get(return_from_host))
        .route("/oauth/consent", post(answer_consent))
}

/// The user behind one authorization.
struct Login {
    user: User,
    /// The secret of a host login, which serves this authorization alone.
    host_verifier: Option<String>,
}

async fn begin(visit: Visit) -> Result<Response, Stop> {
    let request = AuthorizationRequest::parse(&visit.app, &visit.catalog, visit.params.clone()).await?;
    if let Some(login_url) = host_login::page_for(&visit.app, &request.client) {
        return host_login::begin(&visit, &request, login_url).await;
    }
    match signed_in::user(&visit).await? {
        Some(user) if !request.prompts(Prompt::Login) => {
            proceed(&visit, &request, &Login { user, host_verifier: None }).await
        }
        // OpenID Connect Core §3.1.2.6.
        _ if request.prompts(Prompt::None) => Err(request.callback.refuse(LoginRequired, "nobody is signed in")),
        _ => Ok(visit.go_to(&request.after_sign_in().via(sign_in::ROUTE))),
    }
}

/// Another site's POST comes without our `SameSite=Lax` cookies. The GET that follows has them.
async fn begin_by_post(visit: Visit) -> Result<Response, Stop> {
    let request = AuthorizationRequest::parse(&visit.app, &visit.catalog, visit.params.clone()).await?;
    Ok(visit.go_to(&request.route()))
}

async fn return_from_host(visit: Visit) -> Result<Response, Stop> {
    let (request, login) = host_login::resume(&visit).await?;
    proceed(&visit, &request, &login).await
}

/// The steps that follow once the user is known.
async fn proceed(visit: &Visit, request: &AuthorizationRequest, login: &Login) -> Result<Response, Stop> {
    let question = consent::Question::new(visit, request, login).await?;
    match question.settled() {
        Some(scope) => {
            host_login::spend(visit, login.host_verifier.as_deref()).await?;
            code::issue(visit, request, &login.user, scope).await
        }
        None if request.prompts(Prompt::None) => {
            host_login::spend(visit, login.host_verifier.as_deref()).await?;
            Err(request.callback.refuse(ConsentRequired, "the user has not yet allowed this access"))
        }
        None => Ok(question.page()),
    }
}

async fn answer_consent(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let query = visit.params.get("request").unwrap_or_default();
    let request = AuthorizationRequest::from_query(&visit.app, &visit.catalog, query).await?;
    let login = match host_login::page_for(&visit.app, &request.client) {
        Some(_) => host_login::login_for(&visit, &request).await?,
        None => signed_in::user(&visit).await?.map(|user| Login { user, host_verifier: None }),
    };
    if visit.params.get("decision") != Some("allow") {
        host_login::spend(&visit, login.and_then(|login| login.host_verifier).as_deref()).await?;
        return Err(request.callback.refuse(AccessDenied, "the user denied the request"));
    }
    // The login ended while the page was open.
    let Some(login) = login else { return Ok(visit.go_to(&request.route())) };
    let scope = consent::Question::new(&visit, &request, &login).await?.record_answer().await?;
    host_login::spend(&visit, login.host_verifier.as_deref()).await?;
    code::issue(&visit, &request, &login.user, scope).await
}
