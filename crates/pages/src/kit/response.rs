//! Rendering, redirects, and the headers that protect every page.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use tokenwheel_core::branding::Branding;
use tokenwheel_core::id::random_id;
use tokenwheel_service::App;

use super::answer::PostedAnswer;
use super::assets;
use super::error::{ErrorPage, PageError};
use super::repeats::OnRepeat;

/// There is no `form-action`: Chromium applies it to every redirect that follows a form, and those
/// lead to the app's callback and then wherever the app likes.
const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

/// There is no `Cross-Origin-Opener-Policy`, which would cut a login popup off from its app.
const DEFAULT_HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    // RFC 9700 §4.16.
    (header::X_FRAME_OPTIONS, "DENY"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
    // RFC 9700 §4.2.4. Under `no-referrer`, browsers would send our own forms with `Origin: null`.
    (header::REFERRER_POLICY, "same-origin"),
];

/// A caller chooses parts of a redirect, and a proxy takes a head that outgrows its buffer for a node that has failed.
/// This fits a request of 8 KiB that is percent-encoded once more, and leaves room in a buffer of 32 KiB.
const LONGEST_LOCATION: usize = 26 * 1024;

/// What `layout.html` needs.
pub struct Layout<'a> {
    /// Stands before every link.
    pub prefix: &'a str,
    pub assets_version: &'static str,
    pub branding: Arc<Branding>,
    /// New each time that a page is shown, so that a form which is sent twice can be told from one that is filled in twice.
    pub form_id: String,
}

impl<'a> Layout<'a> {
    pub(crate) fn of(app: &'a App) -> Self {
        Self {
            prefix: app.issuer.path_prefix(),
            assets_version: &assets::VERSION,
            branding: app.store.last_branding(),
            form_id: random_id(),
        }
    }

    /// Goes in the URLs of the logo and the branding's stylesheet, which a release can change too.
    pub fn brand_version(&self) -> String {
        format!("{}{}", self.assets_version, self.branding.version())
    }
}

pub(crate) fn html(status: StatusCode, page: &impl Template) -> Response {
    match page.render() {
        Ok(text) => (status, Html(text)).into_response(),
        Err(error) => {
            tracing::error!(cause = %error, "cannot render a page");
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        }
    }
}

/// Always 303, so that a browser never posts a password on to the next address (RFC 9700 §4.12).
pub(crate) fn redirect(location: &str) -> Response {
    (StatusCode::SEE_OTHER, [(header::LOCATION, location)]).into_response()
}

/// Renders an error page, which could not know the issuer where it arose, and adds the headers.
pub(crate) async fn finish(State(app): State<App>, mut response: Response) -> Response {
    if response.headers().get(header::LOCATION).is_some_and(|location| location.len() > LONGEST_LOCATION) {
        response = PageError::bad_request("the request leads to an address that is too long").into_response();
    }
    let on_repeat = response.extensions_mut().remove::<OnRepeat>();
    if let Some(error) = response.extensions_mut().remove::<ErrorPage>() {
        response = error.render(&app);
    }
    if let Some(error) = response.extensions_mut().remove() {
        response = html(StatusCode::OK, &super::error::DeniedPage { layout: Layout::of(&app), error });
    }
    if let Some(answer) = response.extensions_mut().remove::<PostedAnswer>() {
        response = answer.render(&app);
    }
    if let Some(on_repeat) = on_repeat {
        response.extensions_mut().insert(on_repeat);
    }
    for (name, value) in DEFAULT_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

pub fn set_retry_after(response: &mut Response, seconds: u32) {
    response.headers_mut().insert(header::RETRY_AFTER, seconds.max(1).into());
}

/// A wait in words, rounded up.
pub(crate) fn in_minutes(seconds: u32) -> String {
    match seconds.div_ceil(60) {
        0 | 1 => "in a minute".to_owned(),
        minutes => format!("in {minutes} minutes"),
    }
}

/// For a page that runs one of our scripts.
pub(crate) fn allow_script(mut response: Response) -> Response {
    let policy = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self'; img-src 'self'; \
        base-uri 'none'; frame-ancestors 'none'";
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(policy));
    response
}
