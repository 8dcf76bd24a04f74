//! Logins on the host's own page.
//!
//! The browser takes a challenge to the host. The host trades it, through the admin API, for a
//! verifier, which the browser brings back. Only the browser that began the login can use the
//! verifier, and only whoever logged in at the host gets to see it. No cookie results, so a host
//! login serves one authorization.

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokenwheel_core::client::Client;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{StoreError, Ticket, TicketKind};
use url::Url;

use super::{AuthorizationRequest, Login, Prompt, UnfinishedLogins};
use crate::app::App;
use crate::oauth::ErrorCode::{AccessDenied, LoginRequired, TemporarilyUnavailable};
use crate::pages::response::redirect;
use crate::pages::sealed_query::SealedQuery;
use crate::pages::signed_in;
use crate::pages::stop::{START_AGAIN, Stop};
use crate::pages::visit::Visit;

pub(super) const RETURN_ROUTE: &str = "/oauth/resume";

const LIFETIME_SECONDS: u32 = 600;
const SEAL_PURPOSE: &str = "host login";

/// A login that waits for the host's answer.
#[derive(Serialize, Deserialize)]
pub(crate) struct LoginChallenge {
    /// The authorization request's query.
    pub(crate) request: SealedQuery,
    browser_seal: String,
}

impl TicketKind for LoginChallenge {
    const PREFIX: &'static str = "tw_challenge_";
}

/// The host's answer to a challenge. Its ticket names the user, unless the host rejected the login.
#[derive(Serialize, Deserialize)]
struct LoginVerifier {
    challenge: LoginChallenge,
    authenticated_at: Option<Timestamp>,
}

impl TicketKind for LoginVerifier {
    const PREFIX: &'static str = "tw_login_";
}

impl LoginChallenge {
    /// Spends the challenge and gives the URL at which the browser goes on; `None` if another
    /// answer came first. It is spent last, so the host can try again after a failure.
    pub(crate) async fn answer(
        self,
        app: &App,
        secret: &str,
        client: &Client,
        user: Option<&User>,
        authenticated_at: Option<Timestamp>,
    ) -> Result<Option<String>, StoreError> {
        let mut ticket = Ticket::new(LoginVerifier { challenge: self, authenticated_at }, app.now(), LIFETIME_SECONDS)
            .for_client(client);
        if let Some(user) = user {
            ticket = ticket.for_user(user);
        }
        let verifier = app.store.issue_ticket(ticket).await?;
        let is_first = app.store.spend_ticket::<Self>(secret, app.now()).await?;
        let url = format!("{}?login_verifier={}", app.issuer.endpoint(RETURN_ROUTE), verifier.expose_secret());
        Ok(is_first.then_some(url))
    }
}

/// The host's login page for this client, if it has one.
pub(in crate::pages) fn page_for<'a>(app: &'a App, client: &'a Client) -> Option<&'a str> {
    client.settings.login_url.as_deref().or(app.settings.login_url.as_ref().map(Url::as_str))
}

pub(super) async fn begin(visit: &Visit, request: &AuthorizationRequest, login_url: &str) -> Result<Response, Stop> {
    let mut url = Url::parse(login_url).map_err(|_| Stop::bad_request("this client's login_url is not a URL"))?;
    if UnfinishedLogins::of(&visit.catalog, visit.address).begin(&visit.app).await?.is_err() {
        return Err(request.callback.refuse(TemporarilyUnavailable, UnfinishedLogins::TOO_MANY));
    }
    let query = request.query();
    let browser_seal = visit.browser.seal(&visit.catalog.keys, SEAL_PURPOSE, &query);
    let sealed = SealedQuery::new(&visit.catalog.keys, &query)?;
    let ticket = Ticket::new(LoginChallenge { request: sealed, browser_seal }, visit.now, LIFETIME_SECONDS);
    let challenge = visit.app.store.issue_ticket(ticket.for_client(&request.client)).await?;
    url.query_pairs_mut().append_pair("login_challenge", challenge.expose_secret());
    let mut response = redirect(url.as_str());
    visit.browser.hand_over(&visit.cookies, &mut response);
    Ok(response)
}

/// Picks the authorization up when the browser comes back from the host.
pub(super) async fn resume(visit: &Visit) -> Result<(AuthorizationRequest, Login), Stop> {
    let (secret, ticket) = presented(visit).await?.ok_or_else(unusable)?;
    let request =
        AuthorizationRequest::from_query(&visit.app, &visit.catalog, &ticket.payload.challenge.request).await?;
    page_for(&visit.app, &request.client).ok_or_else(unusable)?;
    if let Some(login) = login_of(visit, secret, &ticket).await? {
        return Ok((request, login));
    }
    spend(visit, Some(secret)).await?;
    request.deny_device(visit).await?;
    let code = if request.prompts(Prompt::None) { LoginRequired } else { AccessDenied };
    Err(request.callback.refuse(code, "the user was not logged in"))
}

/// The host login that a later step's form carries, if it was made for `request`.
pub(super) async fn login_for(visit: &Visit, request: &AuthorizationRequest) -> Result<Option<Login>, Stop> {
    let found = presented(visit)
        .await?
        .filter(|(_, ticket)| ticket.payload.challenge.request.open(&visit.catalog.keys) == Some(request.query()));
    let Some((secret, ticket)) = found else { return Ok(None) };
    login_of(visit, secret, &ticket).await
}

async fn login_of(visit: &Visit, secret: &str, ticket: &Ticket<LoginVerifier>) -> Result<Option<Login>, Stop> {
    let (authenticated_at, host_verifier) = (ticket.payload.authenticated_at, Some(secret.to_owned()));
    Ok(signed_in::holder(visit, ticket).await?.map(|user| Login { user, authenticated_at, host_verifier }))
}

/// Uses up a host login as its authorization ends. Until then, its consent page can be reloaded.
pub(super) async fn spend(visit: &Visit, verifier: Option<&str>) -> Result<(), Stop> {
    let Some(secret) = verifier else { return Ok(()) };
    if !visit.app.store.spend_ticket::<LoginVerifier>(secret, visit.now).await? {
        return Err(unusable());
    }
    Ok(UnfinishedLogins::of(&visit.catalog, visit.address).finish(&visit.app).await?)
}

async fn presented(visit: &Visit) -> Result<Option<(&str, Ticket<LoginVerifier>)>, StoreError> {
    let Some(secret) = visit.params.get("login_verifier") else { return Ok(None) };
    let ticket = visit.app.store.ticket::<LoginVerifier>(secret).await?.filter(|ticket| {
        let LoginChallenge { request, browser_seal } = &ticket.payload.challenge;
        let keys = &visit.catalog.keys;
        ticket.is_usable(visit.now)
            && request
                .open(keys)
                .is_some_and(|query| visit.browser.has_sealed(keys, SEAL_PURPOSE, &query, browser_seal))
    });
    Ok(ticket.map(|ticket| (secret, ticket)))
}

fn unusable() -> Stop {
    Stop::page(StatusCode::BAD_REQUEST, "This login is used, expired or from another browser", START_AGAIN)
}
