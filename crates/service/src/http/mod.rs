//! HTTP as every route sees it: bodies, parameters, callers and CORS.

mod body;
mod cors;
mod params;
mod peer;
mod request_id;
mod tls;

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

pub use self::body::{BodyError, read_body};
pub use self::cors::{allow_any_origin, for_any_origin};
pub use self::params::Params;
pub use self::peer::{ClientAddress, Peer};
pub use self::request_id::RequestId;
pub use self::tls::load_tls;

/// JSON that no cache may keep (RFC 6749 §5.1).
pub fn uncached_json(status: StatusCode, body: &impl Serialize) -> Response {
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
pub fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (found, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    found.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
}
