//! `/forgot-password`: has a reset link mailed. It never looks the address up, so it cannot tell whether it has an account.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_service::mail::{self, Sender};
use tokenwheel_store::{Mail, StoreError};

use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted};

pub(super) const ROUTE: &str = "/forgot-password";
pub(super) const SENT_ROUTE: &str = "/forgot-password/sent";
const SEAL_PURPOSE: &str = "route after a reset";

#[derive(Template)]
#[template(path = "forgot_password.html")]
struct ForgotPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    sends_mail: bool,
    help_address: Option<&'a str>,
    is_sent: bool,
    email: &'a str,
    sign_in: String,
    form_error: Option<&'a FormError>,
}

pub(super) async fn show(visit: PageRequest) -> Response {
    page(&visit, false, None)
}

pub(super) async fn show_sent(visit: PageRequest) -> Response {
    page(&visit, true, None)
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    if !visit.app.sends_mail() {
        return Ok(page(&visit, false, None));
    }
    let (address, return_to) = (typed(&visit), ReturnTo::of(&visit.params));
    if let Err(cause) = mail::check_address(address, visit.now) {
        return Ok(page(&visit, false, Some(&cause.into())));
    }
    // For this browser alone, so that a stranger who asks for the link cannot choose where it leads.
    let route = visit
        .browser
        .encrypt(&visit.catalog.keys, SEAL_PURPOSE, "", return_to.as_str().as_bytes())
        .map_err(StoreError::from)?;
    let reset = Mail::Reset { address: address.to_owned(), return_to: (return_to.as_str() != "/").then_some(route) };
    Ok(match mail::queue_for_visitor(&visit.app, visit.address, reset).await? {
        Ok(()) => visit.go_to(&return_to.via(SENT_ROUTE)),
        Err(seconds) => page(&visit, false, Some(&FormError::too_much_mail(seconds))),
    })
}

/// Where this browser was going when it asked for a link.
pub(super) fn route_after_reset(visit: &PageRequest, sealed: &str) -> Option<String> {
    String::from_utf8(visit.browser.decrypt(&visit.catalog.keys, SEAL_PURPOSE, "", sealed)?).ok()
}

fn typed(visit: &PageRequest) -> &str {
    visit.params.get("email").unwrap_or_default().trim()
}

fn page(visit: &PageRequest, is_sent: bool, form_error: Option<&FormError>) -> Response {
    let return_to = ReturnTo::of(&visit.params);
    let page = ForgotPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        sends_mail: visit.app.sends_mail(),
        help_address: visit.app.settings.mail_from.as_ref().map(Sender::address),
        is_sent,
        email: typed(visit),
        sign_in: return_to.via(super::ROUTE),
        form_error,
    };
    FormError::mark(form_error, visit.form(StatusCode::OK, &page))
}
