//! What browsers see. The pages are rendered here, and only the wallet button needs JavaScript.

mod account;
mod assets;
mod authorize;
mod browser_key;
mod console;
mod cookies;
mod home;
mod response;
mod return_to;
mod sign_in;
mod sign_out;
mod sign_up;
mod signed_in;
mod stop;
mod visit;

use axum::http::StatusCode;
use axum::routing::get;
use axum::{Router, middleware};

pub(crate) use self::account::{IssuedReference, Reference};
pub(crate) use self::authorize::{AuthorizationRequest, LoginChallenge, Prompt, authorization_route};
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
    Router::new()
        .route("/", get(home::show))
        .route(sign_in::ROUTE, get(sign_in::show).post(sign_in::submit))
        .route(sign_up::ROUTE, get(sign_up::show).post(sign_up::submit))
        .route(sign_out::ROUTE, get(sign_out::show).post(sign_out::submit))
        .merge(account::routes())
        .merge(if audience == Audience::Operators { Router::new() } else { authorize::routes() })
        .merge(console::routes(audience))
        .merge(assets::routes())
        .method_not_allowed_fallback(async || {
            Stop::page(StatusCode::METHOD_NOT_ALLOWED, "This page cannot be opened that way", stop::START_AGAIN)
        })
        .layer(middleware::map_response_with_state(app.clone(), response::finish))
}
