//! `/sign-in`: a username and a password, with failed guesses throttled; or the choice of a provider.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::Invalid;
use tokenwheel_core::user::{User, username_key};
use tokenwheel_store::{GuessLimit, Provider, StoreError};

use super::authorize::AuthorizationRequest;
use super::response::{Layout, in_minutes, set_retry_after};
use super::return_to::ReturnTo;
use super::stop::Stop;
use super::visit::{Submitted, Visit};
use super::{account, guesses, providers, second_step, sign_up, signed_in};
use crate::upstream::Demands;

pub(super) const ROUTE: &str = "/sign-in";

const WINDOW_SECONDS: u32 = 15 * 60;
/// Tight only for the pair, so that a stranger at one address cannot lock the owner out.
const FAILURES_PER_USERNAME_AND_ADDRESS: u32 = 10;
const FAILURES_PER_USERNAME: u32 = 50;
const FAILURES_PER_ADDRESS: u32 = 100;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    client_name: Option<&'a str>,
    self_asserted: bool,
    confirms_identity: bool,
    username: &'a str,
    error: Option<&'a str>,
    providers: &'a [Provider],
    sign_up: Option<String>,
}

/// Shows the form to a signed-in browser too, which is how it changes user or meets `prompt=login`.
pub(super) async fn show(visit: Visit) -> Result<Response, Stop> {
    let request = AuthorizationRequest::awaiting_sign_in(&visit).await?;
    let confirms = confirms_identity(&visit).await?;
    Ok(form(&visit, request.as_ref(), confirms, &providers::offered(&visit).await?, StatusCode::OK, None))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let request = AuthorizationRequest::awaiting_sign_in(&visit).await?;
    let confirms = confirms_identity(&visit).await?;
    if let Some(provider_id) = visit.params.get("provider") {
        let return_to = ReturnTo::of(&visit.params);
        return providers::begin(&visit, provider_id, demands(request.as_ref(), confirms), &return_to, None).await;
    }
    let providers = providers::offered(&visit).await?;
    let refuse = |status, error: &str| form(&visit, request.as_ref(), confirms, &providers, status, Some(error));
    let (Some(username), Some(password)) = (visit.params.get("username"), visit.params.get("password")) else {
        return Ok(refuse(StatusCode::BAD_REQUEST, "Enter your username and your password."));
    };

    let limits = guess_limits(&visit, username);
    if let Err(until) = visit.app.store.count_guess(&limits, visit.now).await? {
        guesses::record_throttling(&visit, find_user(&visit, username).await?.as_ref(), "password").await?;
        let wait = visit.now.seconds_until(until);
        let error = format!("Too many failed attempts. Try again {}.", in_minutes(wait));
        let mut response = refuse(StatusCode::TOO_MANY_REQUESTS, &error);
        set_retry_after(&mut response, wait);
        return Ok(response);
    }
    let Some(checked) = check_password(&visit, username, password).await.transpose() else {
        return Ok(refuse(StatusCode::BAD_REQUEST, "The username or password is wrong."));
    };
    // The guess was right, or our own trouble kept it from being checked.
    visit.app.store.refund_guess(&limits).await?;
    let user = checked?;
    if user.standing.disabled {
        return Ok(refuse(StatusCode::FORBIDDEN, "This account is disabled."));
    }
    Ok(second_step::after_password(&visit, &user, &ReturnTo::of(&visit.params)).await?)
}

/// What the waiting request or page needs of a login at a provider.
fn demands(request: Option<&AuthorizationRequest>, confirms_identity: bool) -> Demands<'_> {
    match request {
        Some(request) => Demands { max_age: request.allowed_age(), login_hint: request.login_hint() },
        None => Demands { max_age: confirms_identity.then_some(0), login_hint: None },
    }
}

/// Whether the page that waits needs a fresh login. The console takes any at first, and sends a
/// signed-in browser here only when that will not do.
async fn confirms_identity(visit: &Visit) -> Result<bool, Stop> {
    let return_to = ReturnTo::of(&visit.params);
    let is_console = return_to.as_str().split(['/', '?']).nth(1) == Some("console");
    Ok(return_to.as_str() == account::PROVIDERS_ROUTE || (is_console && signed_in::user(visit).await?.is_some()))
}

/// An unknown username costs one hash too.
async fn check_password(visit: &Visit, username: &str, password: &str) -> Result<Option<User>, StoreError> {
    let user = find_user(visit, username).await?;
    let hash = user.as_ref().and_then(|user| user.password_hash.clone());
    let is_right = visit.app.passwords.verify(password.into(), hash).await?;
    Ok(user.filter(|_| is_right))
}

async fn find_user(visit: &Visit, username: &str) -> Result<Option<User>, StoreError> {
    match Invalid::check_text("username", username.trim(), 255) {
        Ok(()) => visit.app.store.user_by_username(username).await,
        Err(_) => Ok(None),
    }
}

/// The keys are fingerprints, because people type passwords into the username field.
fn guess_limits(visit: &Visit, username: &str) -> [GuessLimit; 3] {
    let (username, address) = (username_key(username), visit.address.0.to_string());
    [
        ("sign-in by username and address", format!("{address} {username}"), FAILURES_PER_USERNAME_AND_ADDRESS),
        ("sign-in by username", username, FAILURES_PER_USERNAME),
        ("sign-in by address", address, FAILURES_PER_ADDRESS),
    ]
    .map(|(domain, who, failures)| GuessLimit {
        key: visit.catalog.keys.fingerprint(domain, &who),
        failures,
        window_seconds: WINDOW_SECONDS,
    })
}

fn form(
    visit: &Visit,
    request: Option<&AuthorizationRequest>,
    confirms_identity: bool,
    providers: &[Provider],
    status: StatusCode,
    error: Option<&str>,
) -> Response {
    let return_to = ReturnTo::of(&visit.params);
    let page = SignInPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        client_name: request.map(|request| request.client.settings.name.as_str()),
        self_asserted: request.is_some_and(|request| request.client.settings.registration.is_self_asserted()),
        confirms_identity,
        username: visit.params.get("username").or(request.and_then(AuthorizationRequest::login_hint)).unwrap_or(""),
        error,
        providers,
        sign_up: sign_up::is_open(visit, request).then(|| return_to.via(sign_up::ROUTE)),
    };
    visit.form(status, &page)
}
