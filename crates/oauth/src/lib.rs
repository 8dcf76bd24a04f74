//! The OAuth 2 and OpenID Connect protocol: the endpoints that programs call, and the requests that browsers bring
//! to the pages. It renders no HTML.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod app_key;
pub mod authorization;
mod check;
mod client_assertion;
mod client_auth;
pub mod device;
mod device_authorization;
mod dpop;
mod feed;
mod grants;
pub mod handoff;
mod introspect;
pub mod logout;
mod metadata;
mod pushed_request;
pub mod reference;
pub mod registration;
mod request;
mod resources;
mod revoke;
mod token;
mod tokens;
pub mod upstream;
mod userinfo;

use axum::Router;
use axum::routing::{get, post};
use tokenwheel_service::App;
use tokenwheel_service::routes::{Routes, Traffic};

pub use crate::app_key::check_app_key;
pub use crate::client_auth::{authenticate, check_enabled, hash_client_secret};
pub use crate::device_authorization::answer_device_request;
pub use crate::introspect::use_access_token;
pub use crate::request::OAuthRequest;
pub use crate::revoke::revoke;
pub use crate::token::answer_token_request;
pub use crate::tokens::{TokenIssuer, check_can_sign};

pub fn routes(app: &App) -> Routes {
    let using_tokens = Router::new()
        .route("/oauth/jwks", get(metadata::jwks))
        .route("/oauth/introspect", post(introspect::introspect))
        .route("/oauth/revoke", post(revoke::revoke))
        .route(userinfo::ROUTE, get(userinfo::userinfo).post(userinfo::userinfo))
        .route(upstream::LOGOUT_ROUTE, post(upstream::logout::receive))
        .route(dpop::PROOFS_ROUTE, post(dpop::note_proof));
    let others = metadata::routes(app)
        .route(device_authorization::ROUTE, post(device_authorization::authorize_device))
        .route(pushed_request::ROUTE, post(pushed_request::push))
        .route(registration::ROUTE, post(registration::register));
    Routes::for_programs(Traffic::IssuesTokens, Router::new().route("/oauth/token", post(token::token)))
        .merge(Routes::for_programs(Traffic::UsesTokens, using_tokens))
        .merge(Routes::for_programs(Traffic::Others, others))
        .merge(Routes::for_programs(Traffic::Unlimited, Router::new().route(feed::ROUTE, post(feed::poll))))
        // The check stays outside CORS, whose 204 to any OPTIONS request a proxy would take for a yes.
        .merge(Routes::new(Traffic::UsesTokens, check::routes()))
}
