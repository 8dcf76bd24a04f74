//! `/reset-password`: sets a new password, for whoever has a link from an operator or by mail.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::user::User;
use tokenwheel_service::password_reset::{self, Reset};
use tokenwheel_store::PasswordProof;

use super::{WayIn, after_first_step, forgot_password};
use crate::account::Done;
use crate::kit::ErrorPage;
use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted, new_password};

#[derive(Template)]
#[template(path = "reset_password.html")]
struct ResetPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    token: &'a str,
    username: &'a str,
    has_password: bool,
    form_error: Option<&'a FormError>,
}

/// Spends nothing, because mail scanners open links.
pub(super) async fn show(visit: PageRequest) -> Result<Response, PageError> {
    Ok(form(&visit, &holder(&visit).await?.0, None))
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let (user, Reset { mailed_to, return_to, .. }) = holder(&visit).await?;
    let hash = match new_password::hash_for(&visit, &user).await? {
        Ok(hash) => hash,
        Err(form_error) => return Ok(form(&visit, &user, Some(&form_error))),
    };
    let route = return_to.and_then(|sealed| forgot_password::route_after_reset(&visit, &sealed));
    let usual = if user.password_hash.is_some() { Done::Password } else { Done::FirstPassword };
    let user = visit.app.store.replace_password(&user, hash, PasswordProof::ResetLink { mailed_to }, visit.now).await?;
    let return_to = ReturnTo::new(&route.unwrap_or_else(|| usual.route()));
    Ok(after_first_step(&visit, &user.ok_or_else(|| gone(&visit))?, WayIn::Password, &return_to).await?)
}

async fn holder(visit: &PageRequest) -> Result<(User, Reset), PageError> {
    password_reset::holder(&visit.app, presented(visit), visit.now).await?.ok_or_else(|| gone(visit))
}

fn presented(visit: &PageRequest) -> &str {
    visit.params.get("token").unwrap_or_default()
}

fn gone(visit: &PageRequest) -> PageError {
    PageError::Page(ErrorPage {
        status: StatusCode::GONE,
        title: "This link is used, expired or revoked",
        advice: "If you have set your password with it, sign in. If not, ask for a new link.",
        detail: None,
        restart: visit.app.settings.login_url.is_none().then(|| super::ROUTE.to_owned()),
    })
}

fn form(visit: &PageRequest, user: &User, form_error: Option<&FormError>) -> Response {
    let page = ResetPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        token: presented(visit),
        username: user.display_name(),
        has_password: user.password_hash.is_some(),
        form_error,
    };
    FormError::mark(form_error, visit.form(StatusCode::OK, &page))
}
