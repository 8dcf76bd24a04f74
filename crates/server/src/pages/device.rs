//! `/device`: where a user types the code that a device shows (RFC 8628 §3.3).
//!
//! A right code leads into the authorization pages, so a device gets the sign-in, the details and
//! the scope rules of any other login. It travels there as a handle that only this browser can use.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{Catalog, StoreError, Ticket};

use super::guesses::{self, Refusal};
use super::response::{Layout, html};
use super::stop::{ErrorPage, Stop};
use super::visit::{Submitted, Visit};
use crate::app::App;
use crate::device::{DeviceGrant, UserCode, VERIFICATION_ROUTE};

/// Carries the handle to the authorization endpoint.
pub(super) const PARAMETER: &str = "device_request";
pub(super) const DENIED_ROUTE: &str = "/device/denied";

const ALLOWED_ROUTE: &str = "/device/allowed";
const SEAL_PURPOSE: &str = "device request";
/// RFC 8628 §5.1.
const FAILURES_PER_ADDRESS: u32 = 10;
const WINDOW_SECONDS: u32 = 15 * 60;
/// A device that is allowed at the last moment still has to poll.
const SECONDS_TO_COLLECT: u32 = 60;

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(VERIFICATION_ROUTE, get(show).post(submit))
        .route(ALLOWED_ROUTE, get(async |visit: Visit| outcome(&visit, true)))
        .route(DENIED_ROUTE, get(async |visit: Visit| outcome(&visit, false)))
}

#[derive(Template)]
#[template(path = "device.html")]
struct CodePage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    user_code: &'a str,
    refusal: Option<&'a Refusal>,
}

#[derive(Template)]
#[template(path = "device_outcome.html")]
struct OutcomePage<'a> {
    layout: Layout<'a>,
    allowed: bool,
}

/// A device that waits for the user's answer.
pub(super) struct Device {
    pub(super) user_code: UserCode,
    pub(super) ticket: Ticket<DeviceGrant>,
    browser_seal: String,
}

/// A code in the URL only fills the field in, so another site cannot use up a visitor's guesses.
async fn show(visit: Visit) -> Response {
    form(&visit, None)
}

async fn submit(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let Some(user_code) = UserCode::parse(visit.params.get("user_code").unwrap_or_default()) else {
        return Ok(form(&visit, Some(&Refusal::new("A code is eight letters, with no vowels or digits."))));
    };
    let address = visit.address.0.to_string();
    let limits = [guesses::limit(&visit, "user codes by address", &address, FAILURES_PER_ADDRESS, WINDOW_SECONDS)];
    if let Err(until) = visit.app.store.count_guess(&limits, visit.now).await? {
        guesses::record_throttling(&visit, None, "user_code").await?;
        return Ok(form(&visit, Some(&Refusal::throttled(visit.now.seconds_until(until)))));
    }
    let Some(found) = waiting(&visit.app, &visit.catalog.keys, &user_code).await.transpose() else {
        let refusal = Refusal::new("That code is wrong, used or expired. Check it, or start again on your device.");
        return Ok(form(&visit, Some(&refusal)));
    };
    // The guess was right, or our own trouble kept it from being checked.
    visit.app.store.refund_guess(&limits).await?;
    found?;

    // Sealed, because it travels in URLs.
    let (keys, code) = (&visit.catalog.keys, user_code.for_display());
    let contents = format!("{code} {}", visit.browser.seal(keys, SEAL_PURPOSE, &code));
    let handle = base64url(keys.seal(SEAL_PURPOSE, contents.as_bytes()).map_err(StoreError::from)?);
    Ok(visit.go_to(&format!("{}?{PARAMETER}={handle}", super::authorize::ROUTE)))
}

impl Device {
    pub(super) async fn of_handle(app: &App, catalog: &Catalog, handle: &str) -> Result<Self, Stop> {
        let contents = from_base64url(handle).and_then(|sealed| catalog.keys.open(SEAL_PURPOSE, &sealed));
        let contents = String::from_utf8_lossy(&contents.ok_or_else(gone)?).into_owned();
        let (code, browser_seal) = contents.split_once(' ').ok_or_else(gone)?;
        let user_code = UserCode::parse(code).ok_or_else(gone)?;
        let ticket = waiting(app, &catalog.keys, &user_code).await?.ok_or_else(gone)?;
        Ok(Self { user_code, ticket, browser_seal: browser_seal.to_owned() })
    }

    /// Only the browser that gave the code may answer.
    pub(super) fn check_browser(&self, visit: &Visit) -> Result<(), Stop> {
        let code = self.user_code.for_display();
        let is_same = visit.browser.has_sealed(&visit.catalog.keys, SEAL_PURPOSE, &code, &self.browser_seal);
        is_same.then_some(()).ok_or_else(gone)
    }

    pub(super) async fn allow(
        &self,
        visit: &Visit,
        user: &User,
        scope: ScopeSet,
        authenticated_at: Option<Timestamp>,
    ) -> Result<Response, Stop> {
        let grant = DeviceGrant { scope, authenticated_at, ..self.ticket.payload.clone() };
        let secret = self.user_code.ticket_secret(&visit.catalog.keys);
        let is_first = visit.app.store.assign_ticket(&secret, user, grant, visit.now, SECONDS_TO_COLLECT).await?;
        is_first.then(|| visit.go_to(ALLOWED_ROUTE)).ok_or_else(gone)
    }

    pub(super) async fn deny(&self, visit: &Visit) -> Result<(), Stop> {
        self.check_browser(visit)?;
        let secret = self.user_code.ticket_secret(&visit.catalog.keys);
        visit.app.store.spend_ticket::<DeviceGrant>(&secret, visit.now).await?.then_some(()).ok_or_else(gone)
    }
}

async fn waiting(app: &App, keys: &Keyring, user_code: &UserCode) -> Result<Option<Ticket<DeviceGrant>>, StoreError> {
    let ticket = app.store.ticket(&user_code.ticket_secret(keys)).await?;
    Ok(ticket.filter(|ticket| ticket.is_usable(app.now()) && ticket.subject().is_none()))
}

fn gone() -> Stop {
    Stop::Page(ErrorPage {
        status: StatusCode::GONE,
        title: "This code is used, expired or from another browser",
        advice: "If your device is still waiting, enter the code that it shows.",
        detail: None,
        restart: Some(VERIFICATION_ROUTE.to_owned()),
    })
}

fn form(visit: &Visit, refusal: Option<&Refusal>) -> Response {
    let user_code = visit.params.get("user_code").unwrap_or_default();
    let page = CodePage { layout: visit.layout(), csrf_token: visit.csrf_token(), user_code, refusal };
    Refusal::mark(refusal, visit.form(StatusCode::OK, &page))
}

fn outcome(visit: &Visit, allowed: bool) -> Response {
    html(StatusCode::OK, &OutcomePage { layout: visit.layout(), allowed })
}
