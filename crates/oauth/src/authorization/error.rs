//! Why an authorization ends without a code. All but [`AuthorizationError::ToApp`] become pages.

use tokenwheel_service::http::BodyError;
use tokenwheel_service::{ErrorCode, OAuthError};
use tokenwheel_store::StoreError;

use super::Answer;

pub enum AuthorizationError {
    /// The app is told (RFC 6749 §4.1.2.1).
    ToApp(Answer),
    /// A fault that the app must not be told of by a redirect. The text is for its developer.
    BadRequest(String),
    Unsent(Box<UnsentError>),
    /// The `request_uri` is used, expired or another client's.
    PushedRequestGone,
    /// The device's code is used, expired or from another browser.
    DeviceCodeGone,
    /// The client's metadata document cannot be had right now.
    Unavailable(OAuthError),
    Body(BodyError),
    Store(StoreError),
}

/// An error for an app that no operator has looked at. A browser is sent there only if its user knows the app.
#[derive(Clone)]
pub struct UnsentError {
    pub client_id: String,
    pub answer: Answer,
    /// Where `answer` leads, in words.
    pub destination: String,
    /// `None` if the user said no.
    pub fault: Option<String>,
}

impl AuthorizationError {
    pub(super) fn bad_request(detail: impl Into<String>) -> Self {
        Self::BadRequest(detail.into())
    }

    /// For an error that comes before the redirect URI is known to be the client's.
    pub(super) fn before_callback(error: OAuthError) -> Self {
        match error.code {
            ErrorCode::TemporarilyUnavailable => Self::Unavailable(error),
            _ => Self::BadRequest(error.description()),
        }
    }
}

impl From<BodyError> for AuthorizationError {
    fn from(error: BodyError) -> Self {
        Self::Body(error)
    }
}

impl From<StoreError> for AuthorizationError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}
