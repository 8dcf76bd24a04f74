//! What a form says when it is shown again.

use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::Invalid;

use super::response::{in_minutes, set_retry_after};

/// Why a form is shown again.
pub(crate) struct FormError {
    status: StatusCode,
    pub(crate) text: String,
    retry_after: Option<u32>,
}

impl FormError {
    pub(crate) fn new(text: impl Into<String>) -> Self {
        Self::with_status(StatusCode::BAD_REQUEST, text)
    }

    pub(crate) fn with_status(status: StatusCode, text: impl Into<String>) -> Self {
        Self { status, text: text.into(), retry_after: None }
    }

    pub(crate) fn throttled(seconds: u32) -> Self {
        let text = format!("Too many failed attempts. Try again {}.", in_minutes(seconds));
        Self { status: StatusCode::TOO_MANY_REQUESTS, text, retry_after: Some(seconds) }
    }

    pub(crate) fn too_much_mail(seconds: u32) -> Self {
        let text = format!(
            "Too many messages have been asked for. Look for an earlier one, or try again {}.",
            in_minutes(seconds)
        );
        Self { text, ..Self::throttled(seconds) }
    }

    /// Gives a form's response the status of `form_error`, if there is one.
    pub(crate) fn mark(form_error: Option<&Self>, mut response: Response) -> Response {
        if let Some(form_error) = form_error.filter(|_| response.status().is_success()) {
            *response.status_mut() = form_error.status;
            form_error.retry_after.into_iter().for_each(|seconds| set_retry_after(&mut response, seconds));
        }
        response
    }
}

impl From<Invalid> for FormError {
    fn from(cause: Invalid) -> Self {
        Self::new(format!("The {cause}."))
    }
}
