//! A page that answers a browser's form gets an address of its own. Back, Forward and a reload then fetch it, where the
//! browser would otherwise show an error, or ask whether to send the form again.

use axum::body::to_bytes;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Uri, header};
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokenwheel_core::secret::{self, ExposeSecret};
use tokenwheel_service::http::Params;
use tokenwheel_store::{StoreError, Ticket, TicketKind};

use super::{PageRequest, ReturnTo};
use crate::sign_in::signed_in;

pub(super) const LIFETIME_SECONDS: u32 = 15 * 60;
const PARAMETER: &str = "tw_page";
const PURPOSE: &str = "kept page";
/// The address must fit in what a proxy takes by default.
const LONGEST_WAY_BACK: usize = 1500;

/// A response, and the sign-in that it left the browser with.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredResponse {
    pub(super) status: u16,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: String,
    pub(super) sign_in: Option<String>,
    was_signed_in: bool,
}

/// A [`StoredResponse`], encrypted under the browser's key and the ticket's secret.
#[derive(Serialize, Deserialize)]
struct KeptPage {
    encrypted: String,
}

impl TicketKind for KeptPage {
    const PREFIX: &'static str = "tw_page_";
}

impl StoredResponse {
    pub(super) async fn of(visit: &PageRequest, response: Response) -> Self {
        let sign_in = visit.cookies.after(&response, signed_in::COOKIE);
        let (head, body) = response.into_parts();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: head.status.as_u16(),
            headers: head.headers.iter().map(|(name, value)| (name.to_string(), text(value.as_bytes()))).collect(),
            body: text(&to_bytes(body, usize::MAX).await.unwrap_or_default()),
            was_signed_in: signed_in::is_live(visit, sign_in.as_deref()).await.unwrap_or(true),
            sign_in,
        }
    }

    /// A browser that has been thrown out is shown nothing again.
    pub(super) async fn is_revoked(&self, visit: &PageRequest) -> Result<bool, StoreError> {
        Ok(self.was_signed_in && !signed_in::is_live(visit, self.sign_in.as_deref()).await?)
    }

    pub(super) fn to_response(&self) -> Response {
        let mut response = Response::new(self.body.clone().into());
        *response.status_mut() = StatusCode::from_u16(self.status).unwrap_or_default();
        let parse =
            |(name, value): &(String, String)| HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
        response.headers_mut().extend(self.headers.iter().filter_map(parse));
        response
    }
}

/// The page that held the form, to which its answer's address leads once that has expired. `None` if the answer is not
/// to be kept: programs have no Back, and go on getting the page at once.
pub(super) fn way_back(visit: &PageRequest, headers: &HeaderMap) -> Option<ReturnTo> {
    headers.get("sec-fetch-mode").filter(|mode| *mode == "navigate")?;
    let referrer: Uri = headers.get(header::REFERER)?.to_str().ok()?.parse().ok()?;
    let route = if is_address_of_one(&referrer) {
        ReturnTo::of(&Params::from_query(referrer.query()?).ok()?)
    } else {
        let route = referrer.path_and_query()?.as_str();
        ReturnTo::new(route.strip_prefix(visit.app.issuer.path_prefix()).unwrap_or(route))
    };
    Some(route).filter(|route| route.as_str().len() <= LONGEST_WAY_BACK)
}

pub(super) fn is_address_of_one(uri: &Uri) -> bool {
    uri.query().is_some_and(|query| query.split('=').next() == Some(PARAMETER))
}

/// Stores `page`, and gives the redirect to it at `path`. That sets the page's cookies.
pub(super) async fn keep(
    visit: &PageRequest,
    page: &StoredResponse,
    path: &str,
    way_back: &ReturnTo,
) -> Result<StoredResponse, StoreError> {
    let secret = secret::generate(KeptPage::PREFIX);
    let secret = secret.expose_secret();
    let plain = serde_json::json!(page).to_string();
    let encrypted = visit.browser.encrypt(&visit.catalog.keys, PURPOSE, secret, plain.as_bytes())?;
    visit.app.store.issue_ticket_as(secret, Ticket::new(KeptPage { encrypted }, visit.now, LIFETIME_SECONDS)).await?;

    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs([(PARAMETER, secret), ("return_to", way_back.as_str())])
        .finish();
    let location = format!("{}{path}?{query}", visit.app.issuer.path_prefix());
    let stays = |name: &str| name == header::SET_COOKIE || name == header::CACHE_CONTROL;
    let headers = page.headers.iter().filter(|(name, _)| stays(name)).cloned();
    Ok(StoredResponse {
        status: StatusCode::SEE_OTHER.as_u16(),
        headers: headers.chain([(header::LOCATION.to_string(), location)]).collect(),
        body: String::new(),
        sign_in: page.sign_in.clone(),
        was_signed_in: page.was_signed_in,
    })
}

pub(super) async fn show(visit: PageRequest) -> Result<Response, StoreError> {
    let secret = visit.params.get(PARAMETER).unwrap_or_default();
    let ticket = visit.app.store.ticket::<KeptPage>(secret).await?.filter(|ticket| ticket.is_usable(visit.now));
    let plain = ticket
        .and_then(|ticket| visit.browser.decrypt(&visit.catalog.keys, PURPOSE, secret, &ticket.payload.encrypted));
    if let Some(page) = plain.and_then(|plain| serde_json::from_slice::<StoredResponse>(&plain).ok())
        && page.sign_in.as_deref() == visit.cookies.get(signed_in::COOKIE)
        && !page.is_revoked(&visit).await?
    {
        let mut response = page.to_response();
        response.headers_mut().remove(header::SET_COOKIE);
        return Ok(response);
    }
    Ok(visit.go_to(ReturnTo::of(&visit.params).as_str()))
}
