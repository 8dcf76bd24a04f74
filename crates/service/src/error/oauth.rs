//! Error answers (RFC 6749 §5.2).

use std::borrow::Cow;
use std::fmt::Display;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use tokenwheel_core::bearer::BearerFault;
use tokenwheel_core::keys::KeyError;
use tokenwheel_store::StoreError;

use crate::http::{BodyError, uncached_json};

const MAX_DESCRIPTION_CHARS: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum ErrorCode {
    InvalidRequest,
    InvalidClient,
    InvalidClientMetadata,
    InvalidRedirectUri,
    InvalidAppKey,
    InvalidGrant,
    InvalidScope,
    InvalidTarget,
    InvalidDpopProof,
    UseDpopNonce,
    InvalidToken,
    InsufficientScope,
    RequestNotSupported,
    RequestUriNotSupported,
    UnauthorizedClient,
    UnsupportedGrantType,
    UnsupportedResponseType,
    AccessDenied,
    AuthorizationPending,
    SlowDown,
    ExpiredToken,
    LoginRequired,
    ConsentRequired,
    InteractionRequired,
    TemporarilyUnavailable,
}

#[derive(Clone, Debug)]
pub struct OAuthError {
    pub code: ErrorCode,
    pub status: StatusCode,
    description: Cow<'static, str>,
    retry_after: Option<u32>,
    dpop_nonce: Option<Box<str>>,
    /// The grant or token is of no further use to anybody.
    pub token_is_dead: bool,
    /// For a profile whose system has its own words for these.
    pub bearer_fault: Option<BearerFault>,
}

impl ErrorCode {
    /// `description` goes to the caller, so it must hold no secret.
    pub fn because(self, description: impl Into<Cow<'static, str>>) -> OAuthError {
        let status = match self {
            Self::InvalidClient | Self::InvalidToken => StatusCode::UNAUTHORIZED,
            Self::InvalidAppKey | Self::InsufficientScope => StatusCode::FORBIDDEN,
            Self::TemporarilyUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        let retry_after = (self == Self::TemporarilyUnavailable).then_some(1);
        OAuthError {
            code: self,
            status,
            description: description.into(),
            retry_after,
            dpop_nonce: None,
            token_is_dead: self == Self::InvalidGrant,
            bearer_fault: None,
        }
    }
}

impl OAuthError {
    /// Our own trouble. Clients log users out on `invalid_grant` and 401, so it is never those.
    pub fn unavailable(private_cause: &dyn Display) -> Self {
        tracing::error!(cause = %private_cause, "cannot serve a request");
        ErrorCode::TemporarilyUnavailable.because("the server cannot answer right now: keep the tokens and try again")
    }

    pub fn throttled(description: &'static str, retry_after: u32) -> Self {
        Self {
            status: StatusCode::TOO_MANY_REQUESTS,
            retry_after: Some(retry_after),
            ..ErrorCode::TemporarilyUnavailable.because(description)
        }
    }

    /// Something that the caller chose or used up is out of order for now. A 5xx would let anybody make a proxy or a
    /// monitor take this node for failed.
    pub fn try_later(description: impl Into<Cow<'static, str>>) -> Self {
        Self {
            status: StatusCode::TOO_MANY_REQUESTS,
            retry_after: Some(10),
            ..ErrorCode::TemporarilyUnavailable.because(description)
        }
    }

    /// RFC 9449 §8.
    pub fn use_dpop_nonce(description: &'static str, nonce: String) -> Self {
        Self { dpop_nonce: Some(nonce.into()), ..ErrorCode::UseDpopNonce.because(description) }
    }

    pub fn though_token_may_live(self) -> Self {
        Self { token_is_dead: false, ..self }
    }

    pub fn wrong_method() -> Self {
        let error =
            ErrorCode::InvalidRequest.because("this endpoint does not take that HTTP method: see the Allow header");
        Self { status: StatusCode::METHOD_NOT_ALLOWED, ..error }
    }

    /// In the characters that RFC 6749 §5.2 allows, since it can quote the request.
    pub fn description(&self) -> String {
        let allowed = |c: char| match c {
            '"' => '\'',
            ' '..='~' if c != '\\' => c,
            _ => '?',
        };
        self.description.chars().take(MAX_DESCRIPTION_CHARS).map(allowed).collect()
    }
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        self.respond_with(&self.body())
    }
}

impl OAuthError {
    pub fn body(&self) -> Value {
        json!({"error": <&str>::from(self.code), "error_description": self.description()})
    }

    /// This error's status and headers, around `body`.
    pub fn respond_with(&self, body: &Value) -> Response {
        let mut response = uncached_json(self.status, body);
        if let Some(seconds) = self.retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        if let Some(nonce) = self.dpop_nonce.as_deref().and_then(|nonce| HeaderValue::try_from(nonce).ok()) {
            response.headers_mut().insert("dpop-nonce", nonce);
        }
        if self.code == ErrorCode::InvalidClient && self.status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"tokenwheel\""));
        }
        response
    }
}

impl From<StoreError> for OAuthError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Invalid(cause) => ErrorCode::InvalidRequest.because(cause.0),
            // Not logged: under overload, a line for each request would add to the load.
            StoreError::Overloaded => {
                ErrorCode::TemporarilyUnavailable.because("the server is overloaded: keep the tokens and try again")
            }
            // The store has logged it.
            StoreError::Unreadable(_) => ErrorCode::TemporarilyUnavailable
                .because("this server cannot read a record: keep the tokens and try again"),
            other => Self::unavailable(&other),
        }
    }
}

impl From<BearerFault> for OAuthError {
    fn from(fault: BearerFault) -> Self {
        Self { bearer_fault: Some(fault), ..ErrorCode::InvalidScope.because(fault.to_string()) }
    }
}

impl From<KeyError> for OAuthError {
    fn from(error: KeyError) -> Self {
        Self::unavailable(&error)
    }
}

impl From<BodyError> for OAuthError {
    fn from(error: BodyError) -> Self {
        Self { status: error.status(), ..ErrorCode::InvalidRequest.because(error.to_string()) }
    }
}
