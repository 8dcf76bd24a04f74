//! What can go wrong, sorted by what the host should do about it.

use std::io;
use std::time::Duration;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Only [`Self::SessionEnded`] removes tokens. After any other error they are still in the vault.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server has ended the session, and its tokens are wiped.
    #[error("the session has ended: {0}")]
    SessionEnded(String),
    /// The vault has no account of this name.
    #[error("there is no account named {0:?}")]
    UnknownAccount(String),
    /// This name is logged in already. See [`Account::replacing`](crate::Account::replacing).
    #[error("the account {0:?} is logged in already")]
    AccountExists(String),
    /// No network, a timeout or a server in trouble. Trying again later may work.
    #[error("{cause}")]
    #[non_exhaustive]
    Temporary {
        /// What failed.
        cause: String,
        /// How long the server asked to be left alone.
        retry_after: Option<Duration>,
    },
    /// A setting is wrong: a URL, the client's credentials, the trusted authorities.
    #[error("{0}")]
    Configuration(String),
    /// The server said no, but not that the session is over.
    #[error("the server refused the request: {detail}")]
    #[non_exhaustive]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The OAuth `error` code, if there was one.
        code: Option<String>,
        /// The status, the code and the server's description.
        detail: String,
    },
    /// The user declined or did not finish, or the answer came from another issuer.
    #[error("the login failed: {0}")]
    LoginFailed(String),
    /// The call got a 401 and the token or DPoP nonce is renewed, but the body was a stream. Send it again.
    #[error("the credentials have been renewed, but the request's body cannot be sent twice: send the request again")]
    BodyNotRepeatable,
    /// The vault is locked, or the keyring does not give its key.
    #[error("the vault is locked: {0}")]
    VaultLocked(String),
    /// The key is not this vault's, or not a key.
    #[error("wrong vault key: {0}")]
    WrongKey(String),
    /// The stored bytes are not an intact vault. They are left as they are.
    #[error("the vault is damaged and was left as it is: {0}")]
    VaultDamaged(String),
    /// A later release wrote the vault, in the format with this number.
    #[error("the vault has format {0}, which needs a newer Tokenwheel")]
    VaultTooNew(u32),
    /// The vault cannot be read or written.
    #[error("cannot use the vault: {0}")]
    Storage(io::Error),
    /// A call to an API failed.
    #[error(transparent)]
    Http(reqwest_middleware::Error),
}

impl Error {
    pub(crate) fn temporary(cause: impl Into<String>) -> Self {
        Self::Temporary { cause: cause.into(), retry_after: None }
    }

    pub(crate) fn configuration(cause: impl Into<String>) -> Self {
        Self::Configuration(cause.into())
    }

    pub(crate) fn interrupted(_: tokio::task::JoinError) -> Self {
        Self::temporary("a background task panicked, or the runtime is shutting down")
    }
}

/// Recovers this crate's own errors from a failed call, so that `?` keeps them apart.
impl From<reqwest_middleware::Error> for Error {
    fn from(error: reqwest_middleware::Error) -> Self {
        match error {
            reqwest_middleware::Error::Middleware(inner) => {
                inner.downcast().unwrap_or_else(|other| Self::Http(reqwest_middleware::Error::Middleware(other)))
            }
            other => Self::Http(other),
        }
    }
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        Self::Http(error.into())
    }
}

/// Somebody else's text, made short and safe for a log or a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().take(300).map(|c| if c.is_ascii_graphic() || c.is_alphanumeric() { c } else { ' ' }).collect()
}
