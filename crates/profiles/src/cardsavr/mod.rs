//! Strivve CardSavr's sessions, cardholders and credential grants.

mod access;
mod agent;
mod call;
mod cardholder;
mod cardholders;
mod credentials;
mod error;
mod grants;
mod key;
mod listing;
mod login;
mod safe_key;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use axum::routing::{get, post, put};
use axum::{Router, middleware};
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{ClientSettings, GrantType};
use tokenwheel_service::http::allow_any_origin;
use tokenwheel_service::profile::{Profile, STANDARD};
use tokenwheel_service::routes::{Routes, Traffic};
use tower::layer::layer_fn;

pub(crate) use self::cardholder::is_ephemeral;
pub(crate) use self::credentials::{is_agent, seal_password_key};
use self::error::ApiError;
pub use self::key::Key;

pub(super) static PROFILE: Profile = Profile {
    name: "cardsavr",
    defaults: || ClientSettings {
        grant_types: vec![GrantType::Handoff, GrantType::RefreshToken],
        refresh_idle_ttl: Some(30 * 60),
        ..ClientSettings::default()
    },
    seal_integrator_key: Some(credentials::seal_integrator_key),
    check: |settings| {
        Invalid::unless(!settings.is_public(), "a cardsavr client has an integrator_key, so its type is confidential")
    },
    ..STANDARD
};

pub(crate) fn routes() -> Routes {
    let for_sdk = Router::new()
        .route("/session/login", post(login::log_in))
        .route("/session/refresh", put(login::refresh))
        .route("/session/end", get(login::end))
        .route(
            "/cardholders",
            post(cardholders::create).put(cardholders::upsert).get(listing::list).delete(listing::delete),
        )
        .route("/cardholders/authorize", post(cardholders::authorize))
        .route("/cardholders/{id}", get(cardholders::read).put(cardholders::update).delete(cardholders::delete))
        .method_not_allowed_fallback(async || {
            ApiError::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this route does not take that HTTP method: see the Allow header",
            )
        })
        .layer(layer_fn(allow_any_origin))
        .layer(middleware::map_response(for_front_ends));
    let for_apis = Router::new().route("/cardholders/access", post(access::check));
    Routes::new(Traffic::Others, for_sdk).merge(Routes::for_programs(Traffic::Others, for_apis))
}

/// Adds to CORS the methods that the SDK uses and the headers that it reads.
async fn for_front_ends(mut response: Response) -> Response {
    let exposed = "Retry-After, x-cardsavr-authorization, x-cardsavr-nonce, x-cardsavr-signature, x-cardsavr-paging";
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST, PUT, DELETE"));
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(exposed));
    response
}
