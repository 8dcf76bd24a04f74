//! `/sign-in/code`: what stands between a right password, or a provider's word, and being signed in.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{AuditEntry, StoreError, Ticket, TicketKind};

use super::guesses::{self, Refusal};
use super::response::Layout;
use super::return_to::ReturnTo;
use super::stop::{ErrorPage, Stop};
use super::visit::{Submitted, Visit};
use super::{sign_in, signed_in};

pub(super) const ROUTE: &str = "/sign-in/code";
pub(super) const RECOVERY_ROUTE: &str = "/sign-in/recovery-code";

const COOKIE: &str = "second_step";
const LIFETIME_SECONDS: u32 = 10 * 60;

/// Its ticket names the user who passed the first step. It is good for this page alone.
#[derive(Serialize, Deserialize)]
struct AwaitingCode {
    /// When a provider authenticated the user. A code does not make that any fresher.
    at_provider: Option<Timestamp>,
}

impl TicketKind for AwaitingCode {
    const PREFIX: &'static str = "tw_step_";
}

#[derive(Template)]
#[template(path = "second_step.html")]
struct CodePage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    other_way: String,
    username: &'a str,
    recovery: bool,
    refusal: Option<&'a Refusal>,
}

/// Signs in a user who has just given or set a password, or first asks for a code.
pub(super) async fn after_password(visit: &Visit, user: &User, return_to: &ReturnTo) -> Result<Response, StoreError> {
    after_first_step(visit, user, None, return_to).await
}

/// The same for a user whom an upstream provider authenticated at `authenticated_at`.
pub(super) async fn after_provider(
    visit: &Visit,
    user: &User,
    authenticated_at: Timestamp,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    after_first_step(visit, user, Some(authenticated_at), return_to).await
}

async fn after_first_step(
    visit: &Visit,
    user: &User,
    at_provider: Option<Timestamp>,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    // Turning TOTP on ends every ticket for `user` as read, so no sign-in can slip in beside it.
    if visit.app.store.totp(&user.id).await?.is_none() {
        return finish(visit, user, at_provider, return_to).await;
    }
    let ticket = Ticket::new(AwaitingCode { at_provider }, visit.now, LIFETIME_SECONDS).for_user(user);
    let secret = visit.app.store.issue_ticket(ticket).await?;
    let mut response = visit.go_to(&return_to.via(ROUTE));
    visit.cookies.set(&mut response, COOKIE, secret.expose_secret());
    Ok(response)
}

pub(super) async fn ask_for_code(visit: Visit) -> Result<Response, Stop> {
    Ok(form(&visit, &awaited(&visit).await?.0, false, None))
}

pub(super) async fn ask_for_recovery_code(visit: Visit) -> Result<Response, Stop> {
    Ok(form(&visit, &awaited(&visit).await?.0, true, None))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let (user, AwaitingCode { at_provider }) = awaited(&visit).await?;
    if let Err(refusal) = guesses::check_code(&visit, &user).await? {
        return Ok(form(&visit, &user, visit.params.get("recovery").is_some(), Some(&refusal)));
    }
    if !visit.app.store.spend_ticket::<AwaitingCode>(presented(&visit), visit.now).await? {
        return Err(expired(&visit));
    }
    let mut response = finish(&visit, &user, at_provider, &ReturnTo::of(&visit.params)).await?;
    visit.cookies.remove(&mut response, COOKIE);
    Ok(response)
}

async fn finish(
    visit: &Visit,
    user: &User,
    at_provider: Option<Timestamp>,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    if visit.app.store.is_operator(&user.id).await? {
        let detail = json!({"address": visit.address.0.to_string()});
        let entry = AuditEntry { detail, ..AuditEntry::by_user(&user.id, "operator_signed_in", visit.now) };
        visit.app.store.audit(entry).await?;
    }
    signed_in::start_at(visit, user, at_provider.unwrap_or(visit.now), visit.go_to(return_to.as_str())).await
}

async fn awaited(visit: &Visit) -> Result<(User, AwaitingCode), Stop> {
    let ticket = visit.app.store.ticket::<AwaitingCode>(presented(visit)).await?;
    let ticket = ticket.filter(|ticket| ticket.is_usable(visit.now)).ok_or_else(|| expired(visit))?;
    Ok((signed_in::holder(visit, &ticket).await?.ok_or_else(|| expired(visit))?, ticket.payload))
}

fn presented(visit: &Visit) -> &str {
    visit.cookies.get(COOKIE).unwrap_or_default()
}

fn expired(visit: &Visit) -> Stop {
    Stop::Page(ErrorPage {
        status: StatusCode::GONE,
        title: "This sign-in has expired",
        advice: "Sign in again, then enter your code.",
        detail: None,
        restart: Some(ReturnTo::of(&visit.params).via(sign_in::ROUTE)),
    })
}

fn form(visit: &Visit, user: &User, recovery: bool, refusal: Option<&Refusal>) -> Response {
    let return_to = ReturnTo::of(&visit.params);
    let page = CodePage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        other_way: return_to.via(if recovery { ROUTE } else { RECOVERY_ROUTE }),
        username: user.display_name(),
        recovery,
        refusal,
    };
    Refusal::mark(refusal, visit.form(StatusCode::OK, &page))
}
