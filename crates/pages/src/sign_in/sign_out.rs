//! `/sign-out`: ends the browser's sign-in. Apps keep their sessions.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;

use crate::kit::{Layout, PageError, PageRequest, ReturnTo, Submitted};
use crate::sign_in::signed_in;

pub(crate) const ROUTE: &str = "/sign-out";

#[derive(Template)]
#[template(path = "sign_out.html")]
struct SignOutPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    username: &'a str,
}

/// Only asks, because any site can make a browser send a GET.
pub(super) async fn show(visit: PageRequest) -> Result<Response, PageError> {
    let return_to = ReturnTo::of(&visit.params);
    let Some(user) = signed_in::user(&visit).await? else { return Ok(visit.go_to(return_to.as_str())) };
    let page = SignOutPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        username: user.display_name(),
    };
    Ok(visit.form(StatusCode::OK, &page))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    Ok(signed_in::end(&visit, visit.go_to(ReturnTo::of(&visit.params).as_str())).await?)
}
