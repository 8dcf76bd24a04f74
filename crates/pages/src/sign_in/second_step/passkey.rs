//! `/sign-in/passkey`: the second step by a passkey.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::methods;
use tokenwheel_service::App;

use super::{PendingSignIn, expired};
use crate::kit::webauthn::{Ceremony, RelyingParty};
use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted, allow_script};

pub(super) const ROUTE: &str = "/sign-in/passkey";

#[derive(Template)]
#[template(path = "second_step_passkey.html")]
struct PasskeyPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    username: &'a str,
    ceremony: Ceremony,
    other_ways: Vec<(String, &'static str)>,
    form_error: Option<&'a FormError>,
}

pub(super) fn routes() -> Router<App> {
    Router::new().route(ROUTE, get(show).post(submit))
}

async fn show(visit: PageRequest) -> Result<Response, PageError> {
    form(&visit, &PendingSignIn::of(&visit).await?, None).await
}

async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let pending = PendingSignIn::of(&visit).await?;
    match party(&visit, &pending)?.finish_using(Some(&pending.user)).await? {
        Ok(_) => pending.finish(&visit, methods::PASSKEY).await,
        Err(form_error) => form(&visit, &pending, Some(&form_error)).await,
    }
}

fn party<'a>(visit: &'a PageRequest, pending: &PendingSignIn) -> Result<RelyingParty<'a>, PageError> {
    RelyingParty::of(visit).filter(|_| pending.steps.passkeys > 0).ok_or_else(|| expired(visit))
}

async fn form(
    visit: &PageRequest,
    pending: &PendingSignIn,
    form_error: Option<&FormError>,
) -> Result<Response, PageError> {
    let return_to = ReturnTo::of(&visit.params);
    let page = PasskeyPage {
        ceremony: party(visit, pending)?.begin_using(Some(&pending.user)).await?,
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        username: pending.user.display_name(),
        other_ways: pending.other_ways(visit, ROUTE),
        form_error,
    };
    Ok(allow_script(FormError::mark(form_error, visit.form(StatusCode::OK, &page))))
}
