//! Reads a request body within limits of size and time.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};

const MAX_BODY_BYTES: usize = 64 * 1024;

#[derive(Clone, Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the request body is larger than 64 KiB")]
    TooLarge,
    #[error("the request body did not arrive in time")]
    TooSlow,
    #[error("{0}")]
    Malformed(String),
}

impl BodyError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
        }
    }
}

/// A body that announces too great a length is refused before any of it is read.
pub async fn read_body(body: Body, timeout: Duration) -> Result<Bytes, BodyError> {
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(BodyError::TooLarge);
    }
    match tokio::time::timeout(timeout, Limited::new(body, MAX_BODY_BYTES).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(BodyError::TooLarge),
        Ok(Err(_)) => Err(BodyError::Malformed("the request body was cut short".to_owned())),
        Err(_) => Err(BodyError::TooSlow),
    }
}
