//! Who is signed in to these pages: a ticket, whose secret is in a cookie.

use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

use super::Audience;
use super::visit::Visit;

const COOKIE: &str = "sign_in";
const LIFETIME_SECONDS: u32 = 12 * 60 * 60;

/// Its ticket names the user.
#[derive(Serialize, Deserialize)]
struct SignIn {
    authenticated_at: Timestamp,
}

impl TicketKind for SignIn {
    const PREFIX: &'static str = "tw_signin_";
}

pub(super) async fn user(visit: &Visit) -> Result<Option<User>, StoreError> {
    Ok(login(visit).await?.map(|(user, _)| user))
}

/// The user, and when they last proved who they are.
pub(super) async fn login(visit: &Visit) -> Result<Option<(User, Timestamp)>, StoreError> {
    let Some((_, ticket)) = current(visit).await? else { return Ok(None) };
    Ok(holder(visit, &ticket).await?.map(|user| (user, ticket.payload.authenticated_at)))
}

/// Whether the console has anything for this user on this listener.
pub(super) async fn has_console_role(visit: &Visit, user: &User) -> Result<bool, StoreError> {
    let store = &visit.app.store;
    let is_operator = visit.audience != Audience::Public && store.is_operator(&user.id).await?;
    Ok(is_operator || !store.owned_clients(&user.id).await?.is_empty())
}

/// The user whom `ticket` names, unless disabled or revoked since.
pub(super) async fn holder<T>(visit: &Visit, ticket: &Ticket<T>) -> Result<Option<User>, StoreError> {
    let Some(subject) = ticket.subject() else { return Ok(None) };
    Ok(visit.app.store.user(subject).await?.filter(|user| ticket.belongs_to(user) && !user.standing.disabled))
}

/// Only for a user who has passed every step: after a password, call `second_step::after_password`.
pub(super) async fn start(visit: &Visit, user: &User, response: Response) -> Result<Response, StoreError> {
    start_at(visit, user, visit.now, response).await
}

/// The secret is new each time and the one before it dies, so a planted or copied cookie gains nothing.
pub(super) async fn start_at(
    visit: &Visit,
    user: &User,
    authenticated_at: Timestamp,
    mut response: Response,
) -> Result<Response, StoreError> {
    let ticket = Ticket::new(SignIn { authenticated_at }, visit.now, LIFETIME_SECONDS).for_user(user);
    let secret = visit.app.store.issue_ticket(ticket).await?;
    spend_current(visit).await?;
    visit.cookies.set(&mut response, COOKIE, secret.expose_secret());
    Ok(response)
}

pub(super) async fn end(visit: &Visit, mut response: Response) -> Result<Response, StoreError> {
    spend_current(visit).await?;
    visit.cookies.remove(&mut response, COOKIE);
    Ok(response)
}

async fn current(visit: &Visit) -> Result<Option<(&str, Ticket<SignIn>)>, StoreError> {
    let Some(secret) = visit.cookies.get(COOKIE) else { return Ok(None) };
    let ticket = visit.app.store.ticket(secret).await?;
    Ok(ticket.filter(|ticket| ticket.is_usable(visit.now)).map(|ticket| (secret, ticket)))
}

async fn spend_current(visit: &Visit) -> Result<(), StoreError> {
    if let Some((secret, _)) = current(visit).await? {
        visit.app.store.spend_ticket::<SignIn>(secret, visit.now).await?;
    }
    Ok(())
}
