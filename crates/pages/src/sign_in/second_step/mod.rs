//! What stands between the first step and being signed in.
//!
//! Each kind of second step has a file with its pages. They get the user from [`PendingSignIn::of`], check their
//! own proof, and call [`PendingSignIn::finish`].

mod totp;

use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

use super::WayIn;
use crate::kit::{ErrorPage, PageError, PageRequest, ReturnTo};

const COOKIE: &str = "second_step";
const LIFETIME_SECONDS: u32 = 10 * 60;

pub(super) fn routes() -> Router<App> {
    totp::routes()
}

#[derive(Clone, Copy)]
pub(super) enum SecondStep {
    /// A code from an authenticator app, or a recovery code.
    Totp,
}

impl SecondStep {
    /// Those that the user has turned on, the preferred one first. Passing any one is enough.
    pub(super) async fn of(visit: &PageRequest, user: &User) -> Result<Vec<Self>, StoreError> {
        Ok(Vec::from_iter(visit.app.store.totp(&user.id).await?.map(|_| Self::Totp)))
    }

    fn route(self) -> &'static str {
        match self {
            Self::Totp => totp::ROUTE,
        }
    }
}

/// The stored form of a [`WayIn`]. Its ticket names the user, and is good for the second step alone.
#[derive(Serialize, Deserialize)]
struct PassedFirstStep {
    at_provider: Option<Timestamp>,
    upstream_login: Option<String>,
}

impl TicketKind for PassedFirstStep {
    const PREFIX: &'static str = "tw_step_";
}

pub(super) async fn begin(
    visit: &PageRequest,
    user: &User,
    way_in: WayIn,
    step: SecondStep,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    let (at_provider, upstream_login) = match way_in {
        WayIn::Password => (None, None),
        WayIn::Provider { authenticated_at, mark } => (Some(authenticated_at), mark),
    };
    let ticket =
        Ticket::new(PassedFirstStep { at_provider, upstream_login }, visit.now, LIFETIME_SECONDS).for_user(user);
    let secret = visit.app.store.issue_ticket(ticket).await?;
    let mut response = visit.go_to(&return_to.via(step.route()));
    visit.cookies.set(&mut response, COOKIE, secret.expose_secret());
    Ok(response)
}

/// A sign-in that waits for its second step.
struct PendingSignIn {
    user: User,
    way_in: WayIn,
}

impl PendingSignIn {
    async fn of(visit: &PageRequest) -> Result<Self, PageError> {
        let ticket = visit.app.store.ticket::<PassedFirstStep>(presented(visit)).await?;
        let ticket = ticket.filter(|ticket| ticket.is_usable(visit.now)).ok_or_else(|| expired(visit))?;
        let user = visit.app.user_of(&ticket).await?.ok_or_else(|| expired(visit))?;
        let PassedFirstStep { at_provider, upstream_login: mark } = ticket.payload;
        let way_in = at_provider.map_or(WayIn::Password, |authenticated_at| WayIn::Provider { authenticated_at, mark });
        Ok(Self { user, way_in })
    }

    /// Call it only once the user has passed a second step.
    async fn finish(self, visit: &PageRequest) -> Result<Response, PageError> {
        if !visit.app.store.spend_ticket::<PassedFirstStep>(presented(visit), visit.now).await? {
            return Err(expired(visit));
        }
        let mut response = super::finish(visit, &self.user, self.way_in, &ReturnTo::of(&visit.params)).await?;
        visit.cookies.remove(&mut response, COOKIE);
        Ok(response)
    }
}

fn presented(visit: &PageRequest) -> &str {
    visit.cookies.get(COOKIE).unwrap_or_default()
}

fn expired(visit: &PageRequest) -> PageError {
    PageError::Page(ErrorPage {
        status: StatusCode::GONE,
        title: "This sign-in has expired",
        advice: "Sign in again, then enter your code.",
        detail: None,
        restart: Some(ReturnTo::of(&visit.params).via(super::ROUTE)),
    })
}
