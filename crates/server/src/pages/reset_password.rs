//! `/reset-password`: sets a new password, for whoever has a link that an operator made.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{PasswordProof, StoreError, Ticket, TicketKind};

use super::account::Done;
use super::guesses::Refusal;
use super::response::Layout;
use super::return_to::ReturnTo;
use super::stop::Stop;
use super::visit::{Submitted, Visit};
use super::{new_password, second_step, signed_in};
use crate::app::App;
use crate::profiles::is_agent;

pub(super) const ROUTE: &str = "/reset-password";

const LIFETIME_SECONDS: u32 = 60 * 60;

/// Its ticket names the user, and dies with the old password.
#[derive(Serialize, Deserialize)]
struct Reset {
    /// A link for an ordinary user takes fewer rights to make, so it must not open an operator's account.
    for_operator: bool,
}

impl TicketKind for Reset {
    const PREFIX: &'static str = "tw_reset_";
}

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = PasswordResetLink)]
pub(crate) struct ResetLink {
    /// Whoever holds it can set the password, once. Opening it spends nothing.
    url: String,
    expires_at: Timestamp,
}

#[derive(Template)]
#[template(path = "reset_password.html")]
struct ResetPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    token: &'a str,
    username: &'a str,
    refusal: Option<&'a Refusal>,
}

impl ResetLink {
    pub(crate) async fn issue(app: &App, user: &User) -> Result<Self, StoreError> {
        check_may_sign_in(user)?;
        let for_operator = app.store.is_operator(&user.id).await?;
        let ticket = Ticket::new(Reset { for_operator }, app.now(), LIFETIME_SECONDS).for_user(user);
        let expires_at = ticket.expires_at;
        let secret = app.store.issue_ticket(ticket).await?;
        Ok(Self { url: format!("{}?token={}", app.issuer.endpoint(ROUTE), secret.expose_secret()), expires_at })
    }
}

/// Spends nothing, because mail scanners open links.
pub(super) async fn show(visit: Visit) -> Result<Response, Stop> {
    Ok(form(&visit, &holder(&visit).await?, None))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let user = holder(&visit).await?;
    let hash = match new_password::hash(&visit).await? {
        Ok(hash) => hash,
        Err(refusal) => return Ok(form(&visit, &user, Some(&refusal))),
    };
    let user = visit.app.store.replace_password(&user, hash, PasswordProof::ResetLink, visit.now).await?;
    Ok(second_step::after_password(&visit, &user.ok_or_else(gone)?, &ReturnTo::new(&Done::Password.route())).await?)
}

fn check_may_sign_in(user: &User) -> Result<(), Invalid> {
    Invalid::unless(!user.standing.disabled, "the user is disabled")?;
    Invalid::unless(!is_agent(user), "the user is an agent, who cannot sign in on the pages")?;
    Invalid::unless(user.username.is_some(), "the user has no username to sign in with")
}

async fn holder(visit: &Visit) -> Result<User, Stop> {
    let ticket = visit.app.store.ticket::<Reset>(presented(visit)).await?;
    let ticket = ticket.filter(|ticket| ticket.is_usable(visit.now)).ok_or_else(gone)?;
    let user =
        signed_in::holder(visit, &ticket).await?.filter(|user| check_may_sign_in(user).is_ok()).ok_or_else(gone)?;
    if !ticket.payload.for_operator && visit.app.store.is_operator(&user.id).await? {
        return Err(gone());
    }
    Ok(user)
}

fn presented(visit: &Visit) -> &str {
    visit.params.get("token").unwrap_or_default()
}

fn gone() -> Stop {
    Stop::page(StatusCode::GONE, "This link is used, expired or revoked", "Ask whoever sent it for a new one.")
}

fn form(visit: &Visit, user: &User, refusal: Option<&Refusal>) -> Response {
    let page = ResetPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        token: presented(visit),
        username: user.display_name(),
        refusal,
    };
    Refusal::mark(refusal, visit.form(StatusCode::OK, &page))
}
