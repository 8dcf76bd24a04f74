//! What stands between the first step and being signed in.
//!
//! Each kind of second step has a file with its pages. They get the user from [`PendingSignIn::of`], check their
//! own proof, and call [`PendingSignIn::finish`].

mod passkey;
mod totp;

use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_service::App;
use tokenwheel_store::{SecondSteps, StoreError, Ticket, TicketKind};

use super::{WayIn, signed_in};
use crate::kit::{ErrorPage, PageError, PageRequest, ReturnTo, webauthn};

const COOKIE: &str = "second_step";
const LIFETIME_SECONDS: u32 = 10 * 60;

pub(super) fn routes() -> Router<App> {
    totp::routes().merge(passkey::routes())
}

/// The routes of those that the user can take, the preferred one first, each with the words that lead to it.
/// Passing any one is enough.
fn ways(visit: &PageRequest, steps: SecondSteps) -> impl Iterator<Item = (&'static str, &'static str)> {
    [
        (steps.passkeys > 0 && webauthn::is_available(&visit.app)).then_some((passkey::ROUTE, "Use a passkey")),
        steps.totp.then_some((totp::ROUTE, "Use your authenticator app")),
        Some((totp::RECOVERY_ROUTE, "Use a recovery code")),
    ]
    .into_iter()
    .flatten()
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
    steps: SecondSteps,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    let (at_provider, upstream_login) = match way_in {
        WayIn::Password | WayIn::Passkey => (None, None),
        WayIn::Provider { authenticated_at, mark } => (Some(authenticated_at), mark),
    };
    let ticket =
        Ticket::new(PassedFirstStep { at_provider, upstream_login }, visit.now, LIFETIME_SECONDS).for_user(user);
    let secret = visit.app.store.issue_ticket(ticket).await?;
    let route = ways(visit, steps).next().map_or(totp::RECOVERY_ROUTE, |(route, _)| route);
    let mut response = visit.go_to(&return_to.via(route));
    visit.cookies.set(&mut response, COOKIE, secret.expose_secret());
    Ok(response)
}

/// A sign-in that waits for its second step.
struct PendingSignIn {
    user: User,
    way_in: WayIn,
    steps: SecondSteps,
}

impl PendingSignIn {
    async fn of(visit: &PageRequest) -> Result<Self, PageError> {
        // The user has come back here, or has finished in another tab.
        if presented(visit).is_empty() && signed_in::user(visit).await?.is_some() {
            return Err(visit.divert_to(ReturnTo::of(&visit.params).as_str()));
        }
        let ticket = visit.app.store.ticket::<PassedFirstStep>(presented(visit)).await?;
        let ticket = ticket.filter(|ticket| ticket.is_usable(visit.now)).ok_or_else(|| expired(visit))?;
        let user = visit.app.user_of(&ticket).await?.ok_or_else(|| expired(visit))?;
        let PassedFirstStep { at_provider, upstream_login: mark } = ticket.payload;
        let way_in = at_provider.map_or(WayIn::Password, |authenticated_at| WayIn::Provider { authenticated_at, mark });
        Ok(Self { steps: visit.app.store.second_steps(&user.id).await?, user, way_in })
    }

    /// Links to all but the page at `shown`: where each leads, and its words.
    fn other_ways(&self, visit: &PageRequest, shown: &str) -> Vec<(String, &'static str)> {
        let return_to = ReturnTo::of(&visit.params);
        ways(visit, self.steps)
            .filter(|(route, _)| *route != shown)
            .map(|(route, words)| (return_to.via(route), words))
            .collect()
    }

    /// Call it only once the user has passed a second step. `method` is its name in `amr`.
    async fn finish(self, visit: &PageRequest, method: &str) -> Result<Response, PageError> {
        if !visit.app.store.spend_ticket::<PassedFirstStep>(presented(visit), visit.now).await? {
            return Err(expired(visit));
        }
        let mut response =
            super::finish(visit, &self.user, self.way_in, Some(method), &ReturnTo::of(&visit.params)).await?;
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
        advice: "Sign in again, then pass the second step.",
        detail: None,
        restart: Some(ReturnTo::of(&visit.params).via(super::ROUTE)),
    })
}
