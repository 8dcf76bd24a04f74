//! `/sign-up`: lets people create their own account, if the operator allows it for the server or
//! for the client that they are on their way to.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::id::random_id;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::user::{User, UserKind, username_key};
use tokenwheel_core::{Invalid, chosen};
use tokenwheel_oauth::authorization::AuthorizationRequest;
use tokenwheel_service::{guesses, mail};
use tokenwheel_store::StoreError;

use super::{WayIn, after_first_step};
use crate::kit::{Layout, PageError, PageRequest, ReturnTo, Submitted, in_minutes, set_retry_after};
use crate::{account, sign_in};

pub(super) const ROUTE: &str = "/sign-up";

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
    self_asserted: bool,
    username: &'a str,
    email: &'a str,
    sends_mail: bool,
    error: Option<&'a str>,
    min_password_chars: usize,
    offers_kinds: bool,
    is_institution: bool,
    sign_in: String,
}

pub(super) async fn show(visit: PageRequest) -> Result<Response, PageError> {
    let request = crate::authorize::awaiting_sign_in(&visit).await?;
    check_open(&visit, request.as_ref())?;
    Ok(form(&visit, request.as_ref(), StatusCode::OK, None))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let request = crate::authorize::awaiting_sign_in(&visit).await?;
    check_open(&visit, request.as_ref())?;
    let refuse = |status, error: &str| form(&visit, request.as_ref(), status, Some(error));
    let invalid = |cause: Invalid| refuse(StatusCode::BAD_REQUEST, &format!("The {cause}."));
    let [username, password] = ["username", "password"].map(|name| visit.params.get(name).unwrap_or_default());
    let mut user = User { username: Some(username.trim().to_owned()), ..User::new(random_id(), visit.now) };
    user.standing.kind = chosen_kind(&visit, &kinds_asked_for(&visit, request.as_ref()));
    user.standing.permissions =
        request.as_ref().filter(|_| !visit.app.settings.allow_sign_up).map(scopes_known_to_client);
    let email = visit.params.get("email").map(str::trim).filter(|address| !address.is_empty());
    user.attributes.extend(email.map(|address| ("email".to_owned(), address.into())));
    if let Err(cause) = email
        .map_or(Ok(()), |address| mail::check_address(address, visit.now))
        .and_then(|()| user.validate())
        .and_then(|()| check_unreserved(&visit, username))
        .and_then(|()| chosen::check_username(username.trim()))
        .and_then(|()| chosen::check_password(password))
    {
        return Ok(invalid(cause));
    }

    let limit = [guesses::limit(
        &visit.catalog.keys,
        "sign-up by address",
        &visit.address.0.to_string(),
        ATTEMPTS_PER_ADDRESS,
        WINDOW_SECONDS,
    )];
    if let Err(until) = visit.app.store.count_attempt(&limit, visit.now).await? {
        let wait = visit.now.seconds_until(until);
        let error = format!("Too many sign-ups from your network. Try again {}.", in_minutes(wait));
        let mut response = refuse(StatusCode::TOO_MANY_REQUESTS, &error);
        set_retry_after(&mut response, wait);
        return Ok(response);
    }
    match create(&visit, user, password).await {
        Ok(user) => {
            let mut return_to = ReturnTo::of(&visit.params);
            // If this fails the account exists all the same, and its page can send the link again.
            if let Some(address) = email.filter(|_| visit.app.sends_mail())
                && let Ok(Ok(())) = account::email::send_link(&visit, &user, address).await
                && matches!(return_to.as_str(), "/" | "/account")
            {
                return_to = ReturnTo::new(&account::Done::EmailSent.route());
            }
            Ok(after_first_step(&visit, &user, WayIn::Password, &return_to).await?)
        }
        Err(StoreError::Conflict(_)) => Ok(refuse(StatusCode::CONFLICT, "That username is taken.")),
        Err(StoreError::Invalid(cause)) => Ok(invalid(cause)),
        Err(our_trouble) => {
            visit.app.store.refund_attempt(&limit).await?;
            Err(our_trouble.into())
        }
    }
}

pub(super) fn is_open(visit: &PageRequest, request: Option<&AuthorizationRequest>) -> bool {
    visit.app.settings.allow_sign_up || request.is_some_and(|request| request.offers_sign_up(&visit.app))
}

fn check_open(visit: &PageRequest, request: Option<&AuthorizationRequest>) -> Result<(), PageError> {
    if is_open(visit, request) {
        return Ok(());
    }
    Err(PageError::page(StatusCode::NOT_FOUND, "Sign-up is closed", "Ask whoever runs this service for an account."))
}

fn check_unreserved(visit: &PageRequest, username: &str) -> Result<(), Invalid> {
    let key = username_key(username);
    // `provider:name` stands for somebody whom that provider vouches for, and providers can be added later.
    Invalid::unless(!key.contains(':'), "username must not contain a colon")?;
    // Refusing only those that somebody has verified would tell which addresses have an account.
    Invalid::unless(
        !(visit.app.sends_mail() && key.contains('@')),
        "username must not contain @. Give your address in its own field: once it is confirmed, you can sign in with it",
    )
}

/// One client's open door must not lead to the scopes of the others.
fn scopes_known_to_client(request: &AuthorizationRequest) -> ScopeSet {
    let settings = &request.client.settings;
    let defined = ScopeSet::from_names(settings.scope_defaults.keys().map(String::as_str));
    settings.scopes.union(&defined.unwrap_or_default())
}

/// The kinds of user that the request has scopes for.
fn kinds_asked_for(visit: &PageRequest, request: Option<&AuthorizationRequest>) -> Vec<UserKind> {
    let Some(AuthorizationRequest { scope, client, .. }) = request else { return Vec::new() };
    let kind_of = |name: &str| visit.catalog.scopes.meaning(name, &client.settings).user_kind;
    let is_asked_for = |kind: &UserKind| scope.iter().any(|name| kind_of(name) == Some(*kind));
    [UserKind::Person, UserKind::Institution].into_iter().filter(is_asked_for).collect()
}

fn chosen_kind(visit: &PageRequest, kinds: &[UserKind]) -> UserKind {
    let chosen = visit.params.get("kind").and_then(|kind| kind.parse::<UserKind>().ok());
    chosen.filter(|kind| kinds.contains(kind)).or(kinds.first().copied()).unwrap_or_default()
}

async fn create(visit: &PageRequest, user: User, password: &str) -> Result<User, StoreError> {
    let password_hash = Some(visit.app.passwords.hash(password.into()).await?);
    visit.app.store.create_user(User { password_hash, ..user }).await
}

fn form(
    visit: &PageRequest,
    request: Option<&AuthorizationRequest>,
    status: StatusCode,
    error: Option<&str>,
) -> Response {
    let return_to = ReturnTo::of(&visit.params);
    let kinds = kinds_asked_for(visit, request);
    let (hint, sends_mail) = (request.and_then(AuthorizationRequest::login_hint), visit.app.sends_mail());
    let hints_at_email = sends_mail && hint.is_some_and(|hint| hint.contains('@'));
    let page = SignUpPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        client_name: request.map(|request| request.client.settings.name.as_str()),
        self_asserted: request.is_some_and(|request| request.client.settings.registration.is_self_asserted()),
        username: visit.params.get("username").or(hint.filter(|_| !hints_at_email)).unwrap_or(""),
        email: visit.params.get("email").or(hint.filter(|_| hints_at_email)).unwrap_or(""),
        sends_mail,
        error,
        min_password_chars: chosen::MIN_PASSWORD_CHARS,
        offers_kinds: kinds.len() > 1,
        is_institution: chosen_kind(visit, &kinds) == UserKind::Institution,
        sign_in: return_to.via(sign_in::ROUTE),
    };
    visit.form(status, &page)
}
