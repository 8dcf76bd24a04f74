//! Why a fetch failed. No message repeats an address or anything that the other side sent.

use std::error::Error;
use std::io;

use super::address::AllowedAddresses;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FetchError {
    #[error("the URL must be https")]
    NotHttps,
    #[error("the URL must not hold a username or password")]
    Credentials,
    #[error("the host is not at a public address, and --fetch-networks does not allow it")]
    NotPublic,
    #[error("the answer is a redirect, and those are not followed")]
    Redirect,
    #[error("the answer has the status {0}")]
    Status(u16),
    #[error("the answer is larger than {} KiB", super::MAX_BYTES / 1024)]
    TooLarge,
    #[error("the host's certificate is not trusted")]
    Certificate,
    #[error("the host cannot be reached")]
    Unreachable,
    #[error("the answer took too long")]
    TimedOut,
    #[error("this server cannot load the system's certificate authorities")]
    NoAuthorities,
}

impl FetchError {
    /// Whether the same fetch may well work later. If not, it was refused, by us or by the host.
    pub fn is_temporary(&self) -> bool {
        match self {
            Self::Status(status) => matches!(status, 408 | 429 | 500..),
            Self::Certificate | Self::Unreachable | Self::TimedOut | Self::NoAuthorities => true,
            Self::NotHttps | Self::Credentials | Self::NotPublic | Self::Redirect | Self::TooLarge => false,
        }
    }

    pub(super) fn refused_by(reach: &AllowedAddresses) -> Self {
        if reach.plain_http { Self::NotHttps } else { Self::NotPublic }
    }
}

impl From<reqwest::Error> for FetchError {
    fn from(error: reqwest::Error) -> Self {
        let mut next = error.source();
        while let Some(cause) = next {
            if let Some(ours) = cause.downcast_ref::<Self>() {
                return *ours;
            }
            if let Some(rustls::Error::InvalidCertificate(_)) = cause.downcast_ref() {
                return Self::Certificate;
            }
            // The `source` of an I/O error skips the error that it wraps.
            next = match cause.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
                Some(wrapped) => Some(wrapped),
                None => cause.source(),
            };
        }
        Self::Unreachable
    }
}
