//! `/account`: the signed-in user's own page. Each section has a module and a template.

mod assets;
mod connect;
mod reference;
mod tokens;

use askama::Template;
use axum::Router;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use tokenwheel_core::user::User;

pub(crate) use self::reference::{IssuedReference, Reference};
use super::response::Layout;
use super::return_to::ReturnTo;
use super::stop::Stop;
use super::visit::Visit;
use super::{sign_in, signed_in};
use crate::app::App;

const ROUTE: &str = "/account";

pub(super) fn routes() -> Router<App> {
    Router::new().route(ROUTE, get(show)).merge(tokens::routes()).merge(connect::routes()).merge(assets::routes())
}

#[derive(Template)]
#[template(path = "account/page.html")]
struct AccountPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    username: &'a str,
    outcome: Outcome,
    tokens: tokens::Section,
}

/// What came of the form that was just sent. It stands above the sections.
enum Outcome {
    None,
    Refused(String),
    Token(String),
    Link { url: String, expires: String },
}

async fn show(visit: Visit) -> Result<Response, Stop> {
    page(&visit, &user(&visit).await?, Outcome::None).await
}

/// Anybody else is sent to sign in, and comes back here.
async fn user(visit: &Visit) -> Result<User, Stop> {
    let sign_in = || format!("{}{}", visit.app.issuer.path_prefix(), ReturnTo::new(ROUTE).via(sign_in::ROUTE));
    signed_in::user(visit).await?.ok_or_else(|| Stop::Redirect(sign_in()))
}

async fn page(visit: &Visit, user: &User, outcome: Outcome) -> Result<Response, Stop> {
    let refused = matches!(outcome, Outcome::Refused(_));
    let page = AccountPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        username: user.display_name(),
        outcome,
        tokens: tokens::Section::load(visit, user, refused).await?,
    };
    let response = visit.form(if refused { StatusCode::BAD_REQUEST } else { StatusCode::OK }, &page);
    Ok(if page.tokens.connects_wallets() { assets::allow_script(response) } else { response })
}
