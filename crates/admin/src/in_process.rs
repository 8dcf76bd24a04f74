//! The admin API for the console. A page's action takes the same path as a call over HTTP, so it
//! gets the same checks and the same entry in the audit log.

use axum::body::{Body, to_bytes};
use axum::http::{Method, Request, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokenwheel_core::rights::Right;
use tokenwheel_service::{App, Problem};
use tower::ServiceExt;

use super::access::Actor;
use super::{OPERATIONS, PREFIX, guard};

pub struct AdminApi {
    router: axum::Router,
    actor: Actor,
}

impl AdminApi {
    /// With every right: the caller has checked what this user may do. `actor` goes in the audit log.
    pub fn acting_as(app: &App, actor: String) -> Self {
        Self {
            router: guard(OPERATIONS.0.clone(), app).with_state(app.clone()),
            actor: Actor { name: actor, rights: vec![Right::All] },
        }
    }

    pub async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Value, Problem> {
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(query).finish();
        self.call(Method::GET, format!("{}?{query}", route(path)), Body::empty()).await
    }

    /// An answer with no body gives null.
    pub async fn send(&self, method: Method, path: &[&str], body: &Value) -> Result<Value, Problem> {
        self.call(method, route(path), if body.is_null() { Body::empty() } else { body.to_string().into() }).await
    }

    async fn call(&self, method: Method, uri: String, body: Body) -> Result<Value, Problem> {
        let request = Request::builder().method(method).uri(uri).extension(self.actor.clone()).body(body);
        let Ok(response) =
            self.router.clone().oneshot(request.map_err(|error| Problem::bad_request(error.to_string()))?).await;
        let status = response.status();
        let body = to_bytes(response.into_body(), usize::MAX).await.map_err(|error| Problem::unavailable(&error))?;
        let json: Value = serde_json::from_slice(&body).unwrap_or_default();
        if status.is_success() {
            return Ok(json);
        }
        let fallback = if status == StatusCode::NOT_FOUND { "there is no such item" } else { "the request failed" };
        Err(Problem::new(status, json["detail"].as_str().unwrap_or(fallback)))
    }
}

/// Each segment is encoded whole, so an id cannot lead to another route.
fn route(segments: &[&str]) -> String {
    const RESERVED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-');
    segments
        .iter()
        .fold(PREFIX.to_owned(), |route, segment| format!("{route}/{}", utf8_percent_encode(segment, RESERVED)))
}
