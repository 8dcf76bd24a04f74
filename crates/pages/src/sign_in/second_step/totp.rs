//! `/sign-in/code`: the second step by a code from an authenticator app, or by a recovery code.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::methods;
use tokenwheel_service::App;

use super::PendingSignIn;
use crate::kit::credentials::{self};
use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted};

pub(super) const ROUTE: &str = "/sign-in/code";
pub(super) const RECOVERY_ROUTE: &str = "/sign-in/recovery-code";

#[derive(Template)]
#[template(path = "second_step.html")]
struct CodePage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    other_ways: Vec<(String, &'static str)>,
    username: &'a str,
    recovery: bool,
    form_error: Option<&'a FormError>,
}

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(async |visit| show(visit, false).await).post(submit))
        .route(RECOVERY_ROUTE, get(async |visit| show(visit, true).await))
}

async fn show(visit: PageRequest, recovery: bool) -> Result<Response, PageError> {
    Ok(form(&visit, &PendingSignIn::of(&visit).await?, recovery, None))
}

async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let pending = PendingSignIn::of(&visit).await?;
    match credentials::check_code(&visit, &pending.user).await? {
        Ok(()) => pending.finish(&visit, methods::CODE).await,
        Err(form_error) => Ok(form(&visit, &pending, visit.params.get("recovery").is_some(), Some(&form_error))),
    }
}

fn form(visit: &PageRequest, pending: &PendingSignIn, recovery: bool, form_error: Option<&FormError>) -> Response {
    let return_to = ReturnTo::of(&visit.params);
    let page = CodePage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        other_ways: pending.other_ways(visit, if recovery { RECOVERY_ROUTE } else { ROUTE }),
        username: pending.user.display_name(),
        recovery,
        form_error,
    };
    FormError::mark(form_error, visit.form(StatusCode::OK, &page))
}
