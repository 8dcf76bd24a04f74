//! The authorization endpoint (RFC 6749 §4.1.1): check the request, learn who the user is, collect
//! the details that the scopes need, get consent, issue a code.
//!
//! The request travels through the pages as its own query string and is checked again at each
//! step, so tabs share no state and a changed client takes effect at once.

mod asks;
mod callback;
mod code;
mod consent;
mod details;
mod for_device;
mod host_login;
mod pushed;
mod request;
mod unfinished;

use axum::response::Response;
use axum::routing::{get, post};
use axum::{Router, middleware};
use tokenwheel_core::Invalid;
use tokenwheel_core::client::Client;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

pub(crate) use self::asks::Prompt;
use self::consent::Question;
use self::details::DetailsForm;
pub(crate) use self::host_login::LoginChallenge;
pub(super) use self::host_login::page_for as host_login_page;
pub(crate) use self::pushed::PushedRequest;
pub(crate) use self::request::AuthorizationRequest;
pub(crate) use self::unfinished::UnfinishedLogins;
use super::stop::Stop;
use super::visit::{Submitted, Visit};
use super::{response, sign_in, signed_in};
use crate::app::App;
use crate::http::Params;
use crate::oauth::ErrorCode::{AccessDenied, ConsentRequired, InteractionRequired, LoginRequired};

pub(super) const ROUTE: &str = "/oauth/authorize";

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(begin).post(begin_by_post))
        .route(host_login::RETURN_ROUTE, get(return_from_host))
        .route("/oauth/details", post(answer_details))
        .route("/oauth/consent", post(answer_consent))
}

/// The authorization endpoint under another path, for the requests that `admit` lets in.
pub(crate) fn authorization_route(
    app: &App,
    path: &str,
    admit: fn(&Client, &Params) -> Result<(), Invalid>,
) -> Router<App> {
    let admitted = move |visit: Visit| async move {
        let client = request::find_client(&visit.catalog, &visit.params).await?;
        admit(&client, &visit.params).map_err(|cause| Stop::bad_request(cause.0))?;
        Ok::<_, Stop>(visit)
    };
    let by_get = move |visit: Visit| async move { begin(admitted(visit).await?).await };
    let by_post = move |visit: Visit| async move { begin_by_post(admitted(visit).await?).await };
    Router::new()
        .route(path, get(by_get).post(by_post))
        .layer(middleware::map_response_with_state(app.clone(), response::finish))
}

/// The user behind one authorization.
struct Login {
    user: User,
    /// A host need not say.
    authenticated_at: Option<Timestamp>,
    /// The secret of a host login, which serves this authorization alone.
    host_verifier: Option<String>,
}

async fn begin(visit: Visit) -> Result<Response, Stop> {
    let request = AuthorizationRequest::parse(&visit, visit.params.clone()).await?;
    // Only a hint that cannot be read brings these two together.
    if request.prompts(Prompt::None) && request.prompts(Prompt::Login) {
        return Err(request.callback.refuse(LoginRequired, "id_token_hint is not signed by a key of this server"));
    }
    if let Some(login_url) = host_login::page_for(&visit.app, &request.client) {
        return host_login::begin(&visit, &request, login_url).await;
    }
    match own_login(&visit, &request).await? {
        Some(login) => proceed(&visit, &request, &login).await,
        // OpenID Connect Core §3.1.2.6.
        None if request.prompts(Prompt::None) => {
            Err(request.callback.refuse(LoginRequired, "nobody is signed in, or not as this request needs"))
        }
        None => Ok(visit.go_to(&request.after_sign_in().via(sign_in::ROUTE))),
    }
}

/// The sign-in on these pages, if it will do for `request`.
async fn own_login(visit: &Visit, request: &AuthorizationRequest) -> Result<Option<Login>, Stop> {
    let found = signed_in::login(visit).await?.filter(|(user, authenticated_at)| {
        // The wrong user gets one chance to sign in as the right one.
        request.accepts_login_at(*authenticated_at) && (is_expected(request, user) || request.was_sent_to_sign_in())
    });
    Ok(found.map(|(user, at)| Login { user, authenticated_at: Some(at), host_verifier: None }))
}

fn is_expected(request: &AuthorizationRequest, user: &User) -> bool {
    request.subject.as_ref().is_none_or(|subject| *subject == user.id)
}

/// Another site's POST comes without our `SameSite=Lax` cookies. The GET that follows has them.
async fn begin_by_post(visit: Visit) -> Result<Response, Stop> {
    let request = AuthorizationRequest::parse(&visit, visit.params.clone()).await?;
    Ok(visit.go_to(&request.route()))
}

async fn return_from_host(visit: Visit) -> Result<Response, Stop> {
    let (request, login) = host_login::resume(&visit).await?;
    proceed(&visit, &request, &login).await
}

/// The steps that follow once the user is known.
async fn proceed(visit: &Visit, request: &AuthorizationRequest, login: &Login) -> Result<Response, Stop> {
    request.check_browser(visit)?;
    // OpenID Connect Core §3.1.2.2.
    if !is_expected(request, &login.user) {
        host_login::spend(visit, login.host_verifier.as_deref()).await?;
        return Err(request.callback.refuse(LoginRequired, "the user is not the one whom id_token_hint names"));
    }
    let question = Question::new(visit, request, login).await?;
    let (is_settled, details) = (question.settled().is_some(), DetailsForm::of(&question));
    // OpenID Connect Core §3.1.2.6.
    if request.prompts(Prompt::None) && !(is_settled && details.is_empty()) {
        host_login::spend(visit, login.host_verifier.as_deref()).await?;
        return Err(if is_settled {
            request.callback.refuse(InteractionRequired, "the user has details to fill in")
        } else {
            request.callback.refuse(ConsentRequired, "the user has not yet allowed this access")
        });
    }
    if details.is_empty() { ask_or_finish(&question).await } else { Ok(details.page()) }
}

async fn ask_or_finish(question: &Question<'_>) -> Result<Response, Stop> {
    match question.settled() {
        Some(scope) => finish(question, question.leave_out_incomplete(&scope).await?).await,
        None => Ok(question.page()),
    }
}

async fn finish(question: &Question<'_>, scope: ScopeSet) -> Result<Response, Stop> {
    let Question { visit, request, login, .. } = question;
    host_login::spend(visit, login.host_verifier.as_deref()).await?;
    match &request.device {
        Some(device) => device.allow(visit, &login.user, scope, login.authenticated_at).await,
        None => code::issue(visit, request, login, scope).await,
    }
}

async fn answer_details(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let (request, login) = resume(&visit, visit.params.get("decision") != Some("deny")).await?;
    let user = match DetailsForm::of(&Question::new(&visit, &request, &login).await?).save().await? {
        Ok(user) => user,
        Err(page_with_faults) => return Ok(page_with_faults),
    };
    let login = Login { user, ..login };
    ask_or_finish(&Question::new(&visit, &request, &login).await?).await
}

async fn answer_consent(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let (request, login) = resume(&visit, visit.params.get("decision") == Some("allow")).await?;
    let question = Question::new(&visit, &request, &login).await?;
    finish(&question, question.record_answer().await?).await
}

/// The request and the login that a submitted page belongs to.
async fn resume(visit: &Visit, user_goes_on: bool) -> Result<(AuthorizationRequest, Login), Stop> {
    let query = visit.params.get("request").unwrap_or_default();
    let request = AuthorizationRequest::parse(visit, Params::from_query(query)?).await?;
    request.check_browser(visit)?;
    let login = match host_login::page_for(&visit.app, &request.client) {
        Some(_) => host_login::login_for(visit, &request).await?,
        None => own_login(visit, &request).await?,
    };
    if !user_goes_on {
        host_login::spend(visit, login.and_then(|login| login.host_verifier).as_deref()).await?;
        request.deny_device(visit).await?;
        return Err(request.callback.refuse(AccessDenied, "the user denied the request"));
    }
    match login {
        Some(login) => Ok((request, login)),
        // The login ended while the page was open.
        None => Err(Stop::Redirect(format!("{}{}", visit.app.issuer.path_prefix(), request.route()))),
    }
}
