//! `/account/email`: confirms the user's address, or changes it. Nothing changes until the mailed link is used.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_service::email_confirmation::{self, Confirmation};
use tokenwheel_service::mail::{self, Sender};
use tokenwheel_store::{Mail, StoreError};

use super::{Done, Outcome, signed_in_at, signed_in_for};
use crate::kit::{ErrorPage, FormError, Layout, PageError, PageRequest, ReturnTo, Submitted};
use crate::sign_in::{self, Sensitive};

const ROUTE: &str = "/account/email";

pub(super) fn routes() -> Router<App> {
    Router::new().route(ROUTE, get(show).post(ask)).route(email_confirmation::ROUTE, get(show_link).post(confirm))
}

#[derive(Template)]
#[template(path = "account/email.html")]
struct EmailPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    verified: Option<&'a str>,
    typed: &'a str,
    sends_mail: bool,
    help_address: Option<&'a str>,
    form_error: Option<&'a FormError>,
}

#[derive(Template)]
#[template(path = "account/confirm_email.html")]
struct ConfirmPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    token: &'a str,
    username: &'a str,
    address: &'a str,
}

async fn show(visit: PageRequest) -> Result<Response, PageError> {
    Ok(form(&visit, &signed_in_for(&visit, Sensitive::WayIn, ROUTE).await?.user, None))
}

/// Whether another account has the address is told only to whoever opens the link.
async fn ask(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let signed_in = signed_in_for(&visit, Sensitive::WayIn, ROUTE).await?;
    let user = signed_in.user.clone();
    let address = visit.params.get("email").unwrap_or_default().trim();
    let form_error = match mail::check_address(address, visit.now) {
        _ if !visit.app.sends_mail() => return Ok(form(&visit, &user, None)),
        Err(cause) => cause.into(),
        Ok(()) if user.has_verified(address) => FormError::new("That is your confirmed address already."),
        Ok(()) => match send_link(&visit, &user, address).await? {
            Ok(()) => return super::page(&visit, &signed_in, Outcome::Mailed(address.to_owned())).await,
            Err(seconds) => FormError::too_much_mail(seconds),
        },
    };
    Ok(form(&visit, &user, Some(&form_error)))
}

/// Past a limit, gives the seconds to wait.
pub(crate) async fn send_link(visit: &PageRequest, user: &User, address: &str) -> Result<Result<(), u32>, StoreError> {
    let confirmation = Mail::Confirmation {
        to: address.to_owned(),
        replaces: user.email().map(str::to_owned),
        subject: user.id.clone(),
        epoch: user.epoch,
    };
    mail::queue_for_visitor(&visit.app, visit.address, confirmation).await
}

/// Spends nothing, because mail scanners open links.
async fn show_link(visit: PageRequest) -> Result<Response, PageError> {
    let (user, address) = presented(&visit).await?;
    let page = ConfirmPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        token: token(&visit),
        username: user.display_name(),
        address: &address,
    };
    Ok(visit.form(StatusCode::OK, &page))
}

async fn confirm(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let (user, address) = presented(&visit).await?;
    match visit.app.store.confirm_email(&user, &address, visit.now).await {
        Ok(confirmed) => confirmed.ok_or_else(gone)?,
        Err(StoreError::Conflict(_)) => {
            let advice = "Sign in to that account with this address. If you have lost its password, ask for a reset.";
            return Err(PageError::page(StatusCode::CONFLICT, "Another account has this address", advice));
        }
        Err(other) => return Err(other.into()),
    };
    visit.app.store.spend_ticket::<Confirmation>(token(&visit), visit.now).await?;
    Ok(visit.go_to(&Done::EmailConfirmed.route()))
}

/// The user, and the address that the link confirms. They must be signed in: otherwise somebody could put your address
/// on their account, and one careless click of yours would vouch for it.
async fn presented(visit: &PageRequest) -> Result<(User, String), PageError> {
    let route = format!("{}?token={}", email_confirmation::ROUTE, token(visit));
    let user = signed_in_at(visit, &route).await?.user;
    let ticket = visit.app.store.ticket::<Confirmation>(token(visit)).await?.ok_or_else(gone)?;
    let link = &ticket.payload;
    if link.subject != user.id {
        return Err(PageError::Page(ErrorPage {
            status: StatusCode::FORBIDDEN,
            title: "This link is for another account",
            advice: "If you asked for it, start again and sign in to that account. If not, you need do nothing.",
            detail: None,
            restart: Some(ReturnTo::new(&route).via(sign_in::ROUTE)),
        }));
    }
    if user.has_verified(&link.address) {
        return Err(visit.divert_to(&Done::EmailConfirmed.route()));
    }
    let is_current = ticket.is_usable(visit.now) && link.replaces.as_deref() == user.email();
    if is_current { Ok((user, ticket.payload.address)) } else { Err(gone()) }
}

fn token(visit: &PageRequest) -> &str {
    visit.params.get("token").unwrap_or_default()
}

fn gone() -> PageError {
    PageError::Page(ErrorPage {
        status: StatusCode::GONE,
        title: "This link is used, expired or revoked",
        advice: "Start again to get a new one.",
        detail: None,
        restart: Some(ROUTE.to_owned()),
    })
}

fn form(visit: &PageRequest, user: &User, form_error: Option<&FormError>) -> Response {
    let verified = user.verified_email();
    let page = EmailPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        verified,
        typed: visit
            .params
            .get("email")
            .filter(|_| form_error.is_some())
            .or(user.email().filter(|_| verified.is_none()))
            .unwrap_or_default(),
        sends_mail: visit.app.sends_mail(),
        help_address: visit.app.settings.mail_from.as_ref().map(Sender::address),
        form_error,
    };
    FormError::mark(form_error, visit.form(StatusCode::OK, &page))
}
