//! `/account/password`: changes the password, and ends all that the old one led to.

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::user::User;
use tokenwheel_store::PasswordProof;

use super::Done;
use crate::app::App;
use crate::pages::guesses::{self, Refusal};
use crate::pages::response::Layout;
use crate::pages::stop::Stop;
use crate::pages::visit::{Submitted, Visit};
use crate::pages::{new_password, signed_in};

const ROUTE: &str = "/account/password";

pub(super) fn routes() -> Router<App> {
    Router::new().route(ROUTE, get(show).post(change))
}

#[derive(Template)]
#[template(path = "account/password.html")]
struct PasswordPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    username: &'a str,
    refusal: Option<&'a Refusal>,
}

async fn show(visit: Visit) -> Result<Response, Stop> {
    Ok(form(&visit, &super::user_at(&visit, ROUTE).await?, None))
}

async fn change(Submitted(visit): Submitted) -> Result<Response, Stop> {
    let user = super::user_at(&visit, ROUTE).await?;
    let hash = match guesses::check_password(&visit, &user).await? {
        Ok(()) => new_password::hash(&visit).await?,
        Err(refusal) => Err(refusal),
    };
    let hash = match hash {
        Ok(hash) => hash,
        Err(refusal) => return Ok(form(&visit, &user, Some(&refusal))),
    };
    let changed = visit.app.store.replace_password(&user, hash, PasswordProof::CurrentPassword, visit.now).await?;
    let user = changed.ok_or_else(|| super::changed_meanwhile(ROUTE))?;
    // This browser's sign-in ended with the others.
    Ok(signed_in::start(&visit, &user, visit.go_to(&Done::Password.route())).await?)
}

fn form(visit: &Visit, user: &User, refusal: Option<&Refusal>) -> Response {
    let page =
        PasswordPage { layout: visit.layout(), csrf_token: visit.csrf_token(), username: user.display_name(), refusal };
    Refusal::mark(refusal, visit.form(StatusCode::OK, &page))
}
