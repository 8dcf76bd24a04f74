//! `/sign-up`: lets people create their own account, if the operator allows it.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::Invalid;
use tokenwheel_core::id::random_id;
use tokenwheel_core::user::User;
use tokenwheel_store::{GuessLimit, StoreError};

use super::authorize::AuthorizationRequest;
use super::response::{Layout, in_minutes, set_retry_after};
use super::return_to::ReturnTo;
use super::stop::Stop;
use super::visit::{Submitted, Visit};
use super::{sign_in, signed_in};

pub(super) const ROUTE: &str = "/sign-up";

const MIN_PASSWORD_CHARS: usize = 8;
/// A taken username counts too, so the form cannot be used to list who has an account.
const ATTEMPTS_PER_ADDRESS: u32 = 20;
const WINDOW_SECONDS: u32 = 60 * 60;

#[derive(Template)]
#[template(path = "sign_up.html")]
struct SignUpPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    client_name: Option<&'a str>,
    username: &'a str,
    error: Option<&'a str>,
    min_password_chars: usize,
    sign_in: String,
}

pub(super) async fn show(visit: Visit) -> Result<Response, Stop> {
    check_allowed(&visit)?;
    let request = AuthorizationRequest::awaiting_sign_in(&visit).await?;
    Ok(form(&visit, request.as_ref(), StatusCode::OK, None))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, Stop> {
    check_allowed(&visit)?;
    let request = AuthorizationRequest::awaiting_sign_in(&visit).await?;
    let refuse = |status, error: &str| form(&visit, request.as_ref(), status, Some(error));
    let invalid = |cause: Invalid| refuse(StatusCode::BAD_REQUEST, &format!("The {cause}."));
    let [username, password] = ["username", "password"].map(|name| visit.params.get(name).unwrap_or_default());
    let user = User { username: Some(username.trim().to_owned()), ..User::new(random_id(), visit.now) };
    if let Err(cause) = user.validate().and_then(|()| check_length(password)) {
        return Ok(invalid(cause));
    }

    let limit = [GuessLimit {
        key: visit.catalog.keys.fingerprint("sign-up by address", &visit.address.0.to_string()),
        failures: ATTEMPTS_PER_ADDRESS,
        window_seconds: WINDOW_SECONDS,
    }];
    if let Err(until) = visit.app.store.count_guess(&limit, visit.now).await? {
        let wait = visit.now.seconds_until(until);
        let error = format!("Too many sign-ups from your network. Try again {}.", in_minutes(wait));
        let mut response = refuse(StatusCode::TOO_MANY_REQUESTS, &error);
        set_retry_after(&mut response, wait);
        return Ok(response);
    }
    match create(&visit, user, password).await {
        Ok(user) => Ok(signed_in::start(&visit, &user, visit.go_to(ReturnTo::of(&visit.params).as_str())).await?),
        Err(StoreError::Conflict(_)) => Ok(refuse(StatusCode::CONFLICT, "That username is taken.")),
        Err(StoreError::Invalid(cause)) => Ok(invalid(cause)),
        Err(our_trouble) => {
            visit.app.store.refund_guess(&limit).await?;
            Err(our_trouble.into())
        }
    }
}

fn check_allowed(visit: &Visit) -> Result<(), Stop> {
    if visit.app.settings.allow_sign_up {
        return Ok(());
    }
    Err(Stop::page(StatusCode::NOT_FOUND, "Sign-up is closed", "Ask whoever runs this service for an account."))
}

fn check_length(password: &str) -> Result<(), Invalid> {
    let long_enough = password.chars().count() >= MIN_PASSWORD_CHARS;
    Invalid::unless(long_enough, &format!("password must be at least {MIN_PASSWORD_CHARS} characters"))
}

async fn create(visit: &Visit, user: User, password: &str) -> Result<User, StoreError> {
    let password_hash = Some(visit.app.passwords.hash(password.into()).await?);
    visit.app.store.create_user(User { password_hash, ..user }).await
}

fn form(visit: &Visit, request: Option<&AuthorizationRequest>, status: StatusCode, error: Option<&str>) -> Response {
    let return_to = ReturnTo::of(&visit.params);
    let page = SignUpPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        client_name: request.map(|request| request.client.settings.name.as_str()),
        username: visit.params.get("username").or(request.and_then(AuthorizationRequest::login_hint)).unwrap_or(""),
        error,
        min_password_chars: MIN_PASSWORD_CHARS,
        sign_in: return_to.via(sign_in::ROUTE),
    };
    visit.form(status, &page)
}
