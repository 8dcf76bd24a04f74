//! `/account`: the signed-in user's own page. Each section has a module and a template.

mod apps;
mod assets;
mod browsers;
mod connect;
pub(crate) mod email;
mod identities;
mod passkeys;
mod password;
mod qr_code;
mod recovery_codes;
mod sessions;
mod tokens;
mod totp;

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::SecondSteps;

pub(super) use self::identities::{ROUTE as PROVIDERS_ROUTE, finish_linking};
pub use self::totp::require_operator_totp;
use crate::kit::allow_script;
use crate::kit::webauthn;
use crate::kit::{ErrorPage, Layout, PageError, PageRequest, ReturnTo};
use crate::sign_in;
use crate::sign_in::{Sensitive, SignedIn, signed_in};

const ROUTE: &str = "/account";
pub(crate) const SECOND_STEP_ROUTES: [&str; 2] = [passkeys::ROUTE, totp::ROUTE];

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(show))
        .merge(apps::routes())
        .merge(sessions::routes())
        .merge(password::routes())
        .merge(totp::routes())
        .merge(passkeys::routes())
        .merge(email::routes())
        .merge(browsers::routes())
        .merge(identities::routes())
        .merge(tokens::routes())
        .merge(connect::routes())
        .merge(assets::routes())
}

#[derive(Template)]
#[template(path = "account/page.html")]
struct AccountPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    username: &'a str,
    offers_console: bool,
    outcome: Outcome,
    has_password: bool,
    email: Option<&'a str>,
    email_is_verified: bool,
    sends_mail: bool,
    second_steps: SecondSteps,
    offers_passkeys: bool,
    browsers: Vec<browsers::Row>,
    providers: Vec<identities::Row>,
    apps: Vec<apps::Row>,
    sessions: sessions::Section,
    tokens: tokens::Section,
}

/// What came of the form that was just sent. It stands above the sections.
enum Outcome {
    None,
    Done(Done),
    Refused(String),
    /// The address to which a link was sent.
    Mailed(String),
    Token(String),
    Link {
        url: String,
        expires: String,
    },
}

/// A change that the page reports after a redirect.
#[derive(Clone, Copy, strum::Display, strum::EnumString)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum Done {
    AppRemoved,
    EmailConfirmed,
    EmailSent,
    FirstPassword,
    PasskeyAdded,
    PasskeyRemoved,
    SignedOut,
    Linked,
    Password,
    Revoked,
    TotpOff,
    Unlinked,
}

impl Done {
    pub(super) fn route(self) -> String {
        format!("{ROUTE}?done={self}")
    }

    fn text(self) -> &'static str {
        match self {
            Self::AppRemoved => "The app no longer has access.",
            Self::Linked => "Linked. You can now sign in with that account.",
            Self::Unlinked => "Unlinked, and your other browsers are signed out.",
            Self::Password => "Your password is changed, and you are signed out everywhere else.",
            Self::Revoked => "Revoked. It no longer works.",
            Self::TotpOff => "Your authenticator app is removed.",
            Self::EmailConfirmed => "Your e-mail address is confirmed.",
            Self::EmailSent => {
                "A link is on its way to the address below. Open it within a day to confirm the address."
            }
            Self::FirstPassword => "Your password is set, and you are signed in.",
            Self::PasskeyAdded => "The passkey is added, and your other browsers are signed out.",
            Self::PasskeyRemoved => "The passkey is removed, and your other browsers are signed out.",
            Self::SignedOut => "That browser is signed out. Its apps keep their sessions until you revoke them.",
        }
    }
}

async fn show(visit: PageRequest) -> Result<Response, PageError> {
    let done = visit.params.get("done").and_then(|done| done.parse().ok());
    page(&visit, &signed_in_at(&visit, ROUTE).await?, done.map_or(Outcome::None, Outcome::Done)).await
}

async fn user(visit: &PageRequest) -> Result<User, PageError> {
    user_at(visit, ROUTE).await
}

async fn user_at(visit: &PageRequest, route: &str) -> Result<User, PageError> {
    Ok(signed_in_at(visit, route).await?.user)
}

/// Anybody else is sent to sign in, and comes back to `route`.
async fn signed_in_at(visit: &PageRequest, route: &str) -> Result<SignedIn, PageError> {
    SignedIn::of(visit).await?.ok_or_else(|| sign_in_for(visit, route))
}

/// The same for a sign-in that is too old for `action`.
async fn signed_in_for(visit: &PageRequest, action: Sensitive, route: &str) -> Result<SignedIn, PageError> {
    let recent = SignedIn::of(visit).await?.filter(|signed_in| signed_in.allows(action, visit.now));
    recent.ok_or_else(|| sign_in_for(visit, route))
}

fn sign_in_for(visit: &PageRequest, route: &str) -> PageError {
    visit.divert_to(&ReturnTo::new(route).via(sign_in::ROUTE))
}

/// Where to go once a second step is set up: on to the app that needs it, or else to `usual`.
fn onward(visit: &PageRequest, usual: &str) -> String {
    match ReturnTo::of(&visit.params).as_str() {
        "/" => usual.to_owned(),
        route => route.to_owned(),
    }
}

/// `route`, still on the way to wherever this request is.
fn on_the_way(visit: &PageRequest, route: &str) -> String {
    ReturnTo::of(&visit.params).via(route)
}

fn changed_meanwhile(route: &str) -> PageError {
    PageError::Page(ErrorPage {
        status: StatusCode::CONFLICT,
        title: "That page is out of date",
        advice: "It was open for too long, or your account changed meanwhile, so nothing was saved.",
        detail: None,
        restart: Some(route.to_owned()),
    })
}

async fn page(visit: &PageRequest, signed_in: &SignedIn, outcome: Outcome) -> Result<Response, PageError> {
    let user = &signed_in.user;
    let refused = matches!(outcome, Outcome::Refused(_));
    let page = AccountPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        username: user.display_name(),
        offers_console: signed_in::has_console_role(visit, user).await?,
        outcome,
        email: user.email(),
        email_is_verified: user.verified_email().is_some(),
        sends_mail: visit.app.sends_mail(),
        second_steps: visit.app.store.second_steps(&user.id).await?,
        offers_passkeys: webauthn::is_available(&visit.app),
        browsers: browsers::load(visit, signed_in).await?,
        has_password: user.password_hash.is_some(),
        providers: identities::load(visit, user).await?,
        apps: apps::load(visit, user).await?,
        sessions: sessions::Section::load(visit, user).await?,
        tokens: tokens::Section::load(visit, signed_in, refused).await?,
    };
    let response = visit.form(if refused { StatusCode::BAD_REQUEST } else { StatusCode::OK }, &page);
    Ok(if page.tokens.connects_wallets() { allow_script(response) } else { response })
}
