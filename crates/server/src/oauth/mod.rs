//! The OAuth 2 endpoints that programs call. The one that browsers visit is in `pages/`.

mod app_key;
mod busy_route;
mod check;
mod client_assertion;
mod client_auth;
mod client_keys;
mod device_authorization;
mod dpop;
mod error;
mod feed;
mod grants;
mod introspect;
mod metadata;
mod pushed_request;
mod request;
pub(crate) mod resources;
mod revoke;
mod secret_guesses;
mod token;
mod tokens;
mod userinfo;

use axum::routing::{get, post};
use axum::{Router, middleware};

pub(crate) use self::app_key::check_app_key;
pub(crate) use self::busy_route::BusyRoute;
pub(crate) use self::client_auth::{authenticate, check_enabled, hash_client_secret};
pub(crate) use self::client_keys::ClientKeys;
pub(crate) use self::error::{ErrorCode, OAuthError};
pub(crate) use self::feed::FeedWatch;
pub(crate) use self::grants::authorization_code::{AuthorizationCode, CODE_LIFETIME_SECONDS};
pub(crate) use self::introspect::use_access_token;
pub(crate) use self::request::OAuthRequest;
pub(crate) use self::secret_guesses::SecretGuesses;
pub(crate) use self::token::answer_token_request;
pub(crate) use self::tokens::{Issue, Tokens};
use crate::app::App;
use crate::http::allow_any_origin;

pub(crate) fn routes(app: &App) -> Router<App> {
    // RFC 8414 §3.1: an issuer's path follows the well-known name.
    let mut routes = Router::new().without_v07_checks();
    if !app.issuer.path_prefix().is_empty() {
        routes = routes.route(&format!("{}{}", metadata::ROUTE, app.issuer.path_prefix()), get(metadata::metadata));
    }
    let routes = routes
        .route(metadata::ROUTE, get(metadata::metadata))
        .route(metadata::OPENID_ROUTE, get(metadata::openid_metadata))
        .route("/oauth/jwks", get(metadata::jwks))
        .route("/oauth/token", post(token::token))
        .route("/oauth/introspect", post(introspect::introspect))
        .route("/oauth/revoke", post(revoke::revoke))
        .route(device_authorization::ROUTE, post(device_authorization::authorize_device))
        .route(pushed_request::ROUTE, post(pushed_request::push))
        .route(userinfo::ROUTE, get(userinfo::userinfo).post(userinfo::userinfo))
        .route(dpop::PROOFS_ROUTE, post(dpop::note_proof))
        .route(feed::ROUTE, post(feed::poll));
    // The check stays outside CORS, whose 204 to any OPTIONS request a proxy would take for a yes.
    for_programs(routes).merge(check::routes())
}

/// Gives `routes` CORS and JSON errors.
pub(crate) fn for_programs(routes: Router<App>) -> Router<App> {
    routes.method_not_allowed_fallback(async || OAuthError::wrong_method()).layer(middleware::from_fn(allow_any_origin))
}
