//! A browser's request, parsed. A form is checked against forgery before its handler sees it.

use std::sync::Arc;

use askama::Template;
use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::Response;
use tokenwheel_core::caller::Caller;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::http::{ClientAddress, Params, read_body};
use tokenwheel_service::{App, Issuer};
use tokenwheel_store::Catalog;

use super::ListenerAudience;
use super::browser_key::BrowserKey;
use super::cookies::Cookies;
use super::error::PageError;
use super::response::{Layout, html, redirect};

const CSRF_PURPOSE: &str = "csrf token";

pub struct PageRequest {
    pub app: App,
    pub catalog: Arc<Catalog>,
    pub now: Timestamp,
    pub audience: ListenerAudience,
    pub address: ClientAddress,
    pub(crate) caller: Caller,
    /// The query, and for a POST the body too.
    pub params: Params,
    /// From the body alone, so that no link can choose it.
    pub(super) form_id: Option<String>,
    pub(crate) cookies: Cookies,
    pub(crate) browser: BrowserKey,
}

/// A form that this browser got from one of our pages.
pub struct Submitted(pub PageRequest);

impl PageRequest {
    pub fn layout(&self) -> Layout<'_> {
        let mut layout = Layout { branding: self.catalog.branding.clone(), ..Layout::of(&self.app) };
        // A form that is refused twice comes back the same, so its page shows nothing about what was typed.
        if let Some(sent) = &self.form_id {
            layout.form_id = hex(&Digest::sha256(sent.as_bytes()).0[..16]);
        }
        layout
    }

    /// For a form's `csrf_token` field. Show the form with [`Self::form`].
    pub fn csrf_token(&self) -> String {
        self.browser.seal(&self.catalog.keys, CSRF_PURPOSE, "")
    }

    pub fn form(&self, status: StatusCode, page: &impl Template) -> Response {
        let mut response = html(status, page);
        self.browser.hand_over(&self.cookies, &mut response);
        response
    }

    /// Redirects to one of our own routes.
    pub fn go_to(&self, route: &str) -> Response {
        redirect(&format!("{}{route}", self.app.issuer.path_prefix()))
    }

    /// The same, as a way to end early.
    pub(crate) fn divert_to(&self, route: &str) -> PageError {
        PageError::Redirect(format!("{}{route}", self.app.issuer.path_prefix()))
    }
}

impl FromRequest<App> for PageRequest {
    type Rejection = PageError;

    async fn from_request(request: Request, app: &App) -> Result<Self, PageError> {
        let (parts, body) = request.into_parts();
        let mut params = Params::default();
        if parts.method == Method::POST {
            params = Params::from_body(&parts.headers, read_body(body, app.settings.read_timeout).await?).await?;
        }
        let form_id = params.get("form_id").map(str::to_owned);
        params.fill_from(Params::from_query(parts.uri.query().unwrap_or_default())?);
        let address = ClientAddress::of(&parts, &app.settings.trusted_proxies);
        let cookies = Cookies::of(&parts.headers, &app.issuer);
        Ok(Self {
            app: app.clone(),
            catalog: app.store.catalog().await?,
            now: app.now(),
            audience: parts.extensions.get().copied().unwrap_or(ListenerAudience::Public),
            address,
            caller: address.caller(&parts.headers),
            params,
            form_id,
            browser: BrowserKey::of(&cookies),
            cookies,
        })
    }
}

impl FromRequest<App> for Submitted {
    type Rejection = PageError;

    async fn from_request(request: Request, app: &App) -> Result<Self, PageError> {
        let from_us = may_be_from_our_page(request.headers(), &app.issuer);
        let visit = PageRequest::from_request(request, app).await?;
        let token = visit.params.get("csrf_token").unwrap_or_default();
        if from_us && visit.browser.has_sealed(&visit.catalog.keys, CSRF_PURPOSE, "", token) {
            return Ok(Self(visit));
        }
        Err(PageError::page(
            StatusCode::FORBIDDEN,
            "This form cannot be accepted",
            "It is out of date, or came from another site. Check that cookies are allowed, then go back and reload the page.",
        ))
    }
}

/// This stops a sibling site that could plant a cookie. With neither header, the token alone decides.
fn may_be_from_our_page(headers: &HeaderMap, issuer: &Issuer) -> bool {
    match (headers.get("sec-fetch-site"), headers.get(header::ORIGIN)) {
        (Some(site), _) => site == "same-origin" || site == "none",
        (None, Some(origin)) => *origin == issuer.url().origin().ascii_serialization(),
        (None, None) => true,
    }
}
