//! Sends a browser to the host's own sign-in page, and takes it back. Only the browser that left can come back.

use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_oauth::authorization::{
    AuthorizationRequest, LoginChallenge, LoginVerifier, Prompt, SealedQuery, UnfinishedLogins, host_login_page,
};
use tokenwheel_service::ErrorCode::{AccessDenied, LoginRequired, TemporarilyUnavailable};
use tokenwheel_store::{StoreError, Ticket};
use url::Url;

use super::Authentication;
use crate::kit::{PageError, PageRequest, START_AGAIN, redirect};

const SEAL_PURPOSE: &str = "host login";

pub(super) async fn begin(
    visit: &PageRequest,
    request: &AuthorizationRequest,
    login_url: &str,
) -> Result<Response, PageError> {
    let mut url = Url::parse(login_url).map_err(|_| PageError::bad_request("this app's login_url is not a URL"))?;
    if UnfinishedLogins::of(&visit.catalog, visit.address).begin(&visit.app).await?.is_err() {
        return Err(request.callback.refuse(TemporarilyUnavailable, UnfinishedLogins::TOO_MANY).into());
    }
    let query = request.query();
    let browser_seal = visit.browser.seal(&visit.catalog.keys, SEAL_PURPOSE, &query);
    let sealed = SealedQuery::new(&visit.catalog.keys, &query)?;
    let challenge = LoginChallenge { request: sealed, browser_seal }.issue(&visit.app, &request.client).await?;
    url.query_pairs_mut().append_pair("login_challenge", challenge.expose_secret());
    let mut response = redirect(url.as_str());
    visit.browser.hand_over(&visit.cookies, &mut response);
    Ok(response)
}

/// Picks the authorization up when the browser comes back from the host.
pub(super) async fn resume(visit: &PageRequest) -> Result<(AuthorizationRequest, Authentication), PageError> {
    let (secret, ticket) = presented(visit).await?.ok_or_else(unusable)?;
    let request =
        AuthorizationRequest::from_query(&visit.app, &visit.catalog, &ticket.payload.challenge.request).await?;
    host_login_page(&visit.app, &request.client).ok_or_else(unusable)?;
    if let Some(login) = login_of(visit, secret, &ticket).await? {
        return Ok((request, login));
    }
    spend(visit, Some(secret)).await?;
    super::device::deny(visit, &request).await?;
    request.end(&visit.app, &UnfinishedLogins::of(&visit.catalog, visit.address)).await?;
    let code = if request.prompts(Prompt::None) { LoginRequired } else { AccessDenied };
    Err(request.callback.refuse(code, "the user was not logged in").into())
}

/// The host login that a later step's form carries, if it was made for `request`.
pub(super) async fn login_for(
    visit: &PageRequest,
    request: &AuthorizationRequest,
) -> Result<Option<Authentication>, PageError> {
    let found = presented(visit)
        .await?
        .filter(|(_, ticket)| ticket.payload.challenge.request.open(&visit.catalog.keys) == Some(request.query()));
    let Some((secret, ticket)) = found else { return Ok(None) };
    login_of(visit, secret, &ticket).await
}

async fn login_of(
    visit: &PageRequest,
    secret: &str,
    ticket: &Ticket<LoginVerifier>,
) -> Result<Option<Authentication>, PageError> {
    let (authenticated_at, host_verifier) = (ticket.payload.authenticated_at, Some(secret.to_owned()));
    Ok(visit.app.user_of(ticket).await?.map(|user| Authentication {
        user,
        authenticated_at,
        host_verifier,
        acting_person: None,
        upstream_login: None,
        methods: ticket.payload.methods.clone(),
    }))
}

/// Uses up a host login as its authorization ends. Until then, its consent page can be reloaded.
pub(super) async fn spend(visit: &PageRequest, verifier: Option<&str>) -> Result<(), PageError> {
    let Some(secret) = verifier else { return Ok(()) };
    if !visit.app.store.remove_ticket::<LoginVerifier>(secret, visit.now).await? {
        return Err(unusable());
    }
    Ok(UnfinishedLogins::of(&visit.catalog, visit.address).finish(&visit.app).await?)
}

async fn presented(visit: &PageRequest) -> Result<Option<(&str, Ticket<LoginVerifier>)>, StoreError> {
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

fn unusable() -> PageError {
    PageError::page(StatusCode::BAD_REQUEST, "This sign-in is used, expired or from another browser", START_AGAIN)
}
