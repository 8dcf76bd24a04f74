//! Errors in the vendor's shape. The SDK drops its session on a 401, so only a dead session gets one.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::keys::KeyError;
use tokenwheel_service::http::{BodyError, uncached_json};
use tokenwheel_store::StoreError;

#[derive(Debug)]
pub(super) struct ApiError {
    status: StatusCode,
    message: String,
    retry_after: Option<u32>,
}

impl ApiError {
    /// `message` is sent unencrypted, so it must hold no secret.
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), retry_after: None }
    }

    pub(super) fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(super) fn forbidden(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, message)
    }

    pub(super) fn session_is_dead(message: &str) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, message)
    }

    pub(super) fn cuid_taken() -> Self {
        Self::new(StatusCode::CONFLICT, "this cuid is taken")
    }

    pub(super) fn throttled(what: &str, seconds: u32) -> Self {
        let message = format!("too many {what}");
        Self { retry_after: Some(seconds), ..Self::new(StatusCode::TOO_MANY_REQUESTS, message) }
    }

    pub(super) fn unavailable(private_cause: &dyn Display) -> Self {
        tracing::error!(cause = %private_cause, "cannot serve a request");
        Self::try_again()
    }

    fn try_again() -> Self {
        let message = "the server cannot answer right now: keep the session and try again";
        Self { retry_after: Some(1), ..Self::new(StatusCode::SERVICE_UNAVAILABLE, message) }
    }

    pub(super) fn is_our_trouble(&self) -> bool {
        self.status.is_server_error()
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = json!({"_errors": [{"name": self.status.canonical_reason(), "message": self.message}]});
        let mut response = uncached_json(self.status, &body);
        if let Some(seconds) = self.retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        response
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Invalid(cause) => cause.into(),
            // A cuid is the only name that a caller chooses.
            StoreError::Conflict(_) => Self::cuid_taken(),
            StoreError::Overloaded | StoreError::Unreadable(_) => Self::try_again(),
            _ => Self::unavailable(&error),
        }
    }
}

impl From<Invalid> for ApiError {
    fn from(cause: Invalid) -> Self {
        Self::bad_request(cause.0)
    }
}

impl From<KeyError> for ApiError {
    fn from(error: KeyError) -> Self {
        Self::unavailable(&error)
    }
}

impl From<BodyError> for ApiError {
    fn from(error: BodyError) -> Self {
        Self::new(error.status(), error.to_string())
    }
}
