//! What browsers see. The pages are rendered here, and only the wallet button needs JavaScript.

mod account;
mod assets;
mod authorize;
mod brand;
mod browser_key;
mod console;
mod cookies;
mod device;
mod guesses;
mod home;
mod logout;
mod new_password;
mod providers;
mod reset_password;
mod response;
mod return_to;
mod sealed_query;
mod second_step;
mod setup;
mod sign_in;
mod sign_out;
mod sign_up;
mod signed_in;
mod stop;
mod visit;

use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Router, middleware};

pub(crate) use self::account::{IssuedReference, Reference};
pub(crate) use self::authorize::{
    AuthorizationRequest, LoginChallenge, Prompt, PushedRequest, UnfinishedLogins, authorization_route,
};
pub(crate) use self::logout::ROUTE as LOGOUT_ROUTE;
pub(crate) use self::reset_password::ResetLink;
pub(crate) use self::setup::issue_setup_route;
use self::stop::Stop;
use crate::app::App;

/// Whom a listener serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Audience {
    Everyone,
    /// All but operators, who have a listener of their own.
    Public,
    Operators,
}

pub(crate) fn routes(app: &App, audience: Audience) -> Router<App> {
    let for_users = Router::new()
        .route(reset_password::ROUTE, get(reset_password::show).post(reset_password::submit))
        .route(crate::upstream::CALLBACK_ROUTE, get(providers::callback))
        .merge(authorize::routes())
        .merge(device::routes())
        .merge(logout::routes());
    let for_operators = Router::new().route(setup::ROUTE, get(setup::show).post(setup::submit));
    let routes = match audience {
        Audience::Everyone => for_users.merge(for_operators),
        Audience::Public => for_users,
        Audience::Operators => for_operators,
    };
    routes
        .route("/", get(home::show))
        .route(sign_in::ROUTE, get(sign_in::show).post(sign_in::submit))
        .route(second_step::ROUTE, get(second_step::ask_for_code).post(second_step::submit))
        .route(second_step::RECOVERY_ROUTE, get(second_step::ask_for_recovery_code))
        .route(sign_up::ROUTE, get(sign_up::show).post(sign_up::submit))
        .route(sign_out::ROUTE, get(sign_out::show).post(sign_out::submit))
        .merge(account::routes())
        .merge(console::routes(audience))
        .merge(assets::routes())
        .merge(brand::routes())
        .method_not_allowed_fallback(async || {
            Stop::page(StatusCode::METHOD_NOT_ALLOWED, "This page cannot be opened that way", stop::START_AGAIN)
        })
        .layer(Extension(audience))
        .layer(middleware::map_response_with_state(app.clone(), response::finish))
}
