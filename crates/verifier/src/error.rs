//! Why a token was not accepted, and why a verifier could not start.

use std::time::Duration;

use axum_core::response::{IntoResponse, Response};
use http::StatusCode;

use crate::challenge::Offer;

/// Why a request may not go ahead. No text here holds any part of a token.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// The request has no token, in a scheme that is accepted. 401.
    #[error("the request has no access token")]
    Missing,
    /// The request has several `Authorization` headers. 400.
    #[error("the request has more than one Authorization header")]
    Ambiguous,
    /// Not an access token from this issuer, or inactive for a reason that the server keeps to itself. 401.
    #[error("the access token is not valid")]
    #[non_exhaustive]
    Invalid {
        /// Which check failed, for logs. The wording can change.
        cause: &'static str,
    },
    /// [`Self::Invalid`], from an app whose client has `forbid_never_issued_tokens`. 403, so that it does not refresh.
    #[error("the access token was never issued")]
    NeverIssued,
    /// The app key is missing, unknown, revoked, or another client's. 403.
    #[error("the app key is missing or wrong")]
    AppKey,
    /// The issuer does not have the token's key, or no longer has. It may once have been genuine. 401.
    #[error("the access token's key is unknown or withdrawn")]
    UnknownKey,
    /// Genuine, but for another API. 401.
    #[error("the access token is meant for another audience")]
    WrongAudience,
    /// Genuine, but its `nbf` has not come. 401.
    #[error("the access token is not valid yet")]
    NotYetValid,
    /// Genuine, but past its `exp`. 401.
    #[error("the access token has expired")]
    Expired,
    /// Genuine, but it or its session was revoked, or its user or client is disabled or gone. 401.
    #[error("the access token has been revoked")]
    Revoked,
    /// Valid, but bound to a key that the request does not prove, or not bound where it must be. 401.
    #[error("{cause}")]
    #[non_exhaustive]
    Binding {
        /// What does not fit. The wording can change.
        cause: &'static str,
    },
    /// The DPoP proof is missing, wrong, stale or used before. 401.
    #[error("{cause}")]
    #[non_exhaustive]
    InvalidProof {
        /// Which check failed. The wording can change.
        cause: &'static str,
    },
    /// The DPoP proof lacks the nonce that [`Verifier::refusal`](crate::Verifier::refusal) sends. 401.
    #[error("the DPoP proof needs the nonce in the DPoP-Nonce header")]
    NonceRequired,
    /// Valid, but not for this route. 403.
    #[error("the access token lacks a required scope")]
    #[non_exhaustive]
    InsufficientScope {
        /// All the scopes that were required, separated by spaces.
        required: String,
    },
    /// Valid, but its sign-in is too weak or too old for this route (RFC 9470 §3). 401.
    #[error("the user must sign in again, more strongly or more recently")]
    #[non_exhaustive]
    InsufficientUserAuthentication {
        /// The `acr` values of which one was required, separated by spaces.
        acr_values: Option<String>,
        /// The oldest sign-in that was allowed.
        max_age: Option<Duration>,
    },
    /// The token could not be checked, and may well be good. 503 with `Retry-After`.
    #[error("the access token cannot be checked right now: {cause}")]
    #[non_exhaustive]
    Unavailable {
        /// For logs; it is not sent to the caller. The wording can change.
        cause: String,
    },
}

impl VerifyError {
    /// The HTTP status of the answer.
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Ambiguous => StatusCode::BAD_REQUEST,
            Self::InsufficientScope { .. } | Self::NeverIssued | Self::AppKey => StatusCode::FORBIDDEN,
            Self::Unavailable { .. } => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::UNAUTHORIZED,
        }
    }

    /// The answer that RFC 6750 §3 asks for, with an empty body. DPoP and resource metadata are added by a
    /// layer that it passes through, or by [`Verifier::refusal`](crate::Verifier::refusal).
    pub fn to_response<B: Default>(&self) -> http::Response<B> {
        Offer::default().refuse(self)
    }

    pub(crate) fn invalid(cause: &'static str) -> Self {
        Self::Invalid { cause }
    }

    pub(crate) fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable { cause: cause.to_string() }
    }
}

impl IntoResponse for VerifyError {
    fn into_response(self) -> Response {
        self.to_response()
    }
}

/// Why a verifier could not start.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting is wrong, here or at the server. Trying again will not help.
    #[error("{0}")]
    Configuration(String),
    /// The server could not be reached, or could not answer. Trying again may help.
    #[error("{0}")]
    Unavailable(String),
}
