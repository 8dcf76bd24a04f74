//! HTTP itself: listeners, limits, and what every route shares.

mod body;
mod cors;
mod listener;
mod params;
mod peer;
mod tls;

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

pub(crate) use self::body::{BodyError, read_body};
pub(crate) use self::cors::allow_any_origin;
pub(crate) use self::listener::Listener;
pub(crate) use self::params::Params;
pub(crate) use self::peer::ClientAddress;
pub(crate) use self::tls::load_tls;
use crate::admin::Problem;
use crate::app::App;

/// Adds what all routes share. An issuer with a path works whether or not a proxy strips that path.
pub(crate) fn finish_router(routes: Router<App>, app: &App) -> Router {
    let mut routes =
        routes.fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route on this listener"));
    if tracing::enabled!(tracing::Level::DEBUG) {
        routes = routes.layer(middleware::from_fn(log_request));
    }
    let routes = routes.with_state(app.clone());
    match app.issuer.path_prefix() {
        "" => routes,
        // The bare routes come first, because a prefix such as `/oauth` would swallow some of them.
        prefix => {
            let prefixed = Router::new().without_v07_checks().nest_service(prefix, routes.clone());
            routes.clone().fallback_service(prefixed.fallback_service(routes))
        }
    }
}

/// Logs the route's pattern, because a real path or query can hold a secret.
async fn log_request(request: Request, next: Next) -> Response {
    let method = request.method().clone();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let response = next.run(request).await;
    let route = route.as_ref().map_or("none", MatchedPath::as_str);
    tracing::debug!(%method, route, status = response.status().as_u16(), "request");
    response
}

/// JSON that no cache may keep (RFC 6749 §5.1).
pub(crate) fn uncached_json(status: StatusCode, body: &impl Serialize) -> Response {
    let mut json = Vec::with_capacity(1024);
    if serde_json::to_writer(&mut json, body).is_err() {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    }
    let mut response = Response::new(json.into());
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.reserve(6);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::PRAGMA, HeaderValue::from_static("no-cache"));
    response
}

/// What follows `scheme` in the `Authorization` header. Schemes ignore case (RFC 9110 §11.1).
pub(crate) fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (found, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    found.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
}
