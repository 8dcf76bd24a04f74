//! What can go wrong. "Not found" is never an error here, so a fault cannot be mistaken for it.

use std::error::Error;

use tokenwheel_core::Invalid;
use tokenwheel_core::keys::KeyError;
use tokio_postgres::error::SqlState;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// Our own trouble. A write may or may not have happened.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// Too much is queued. Nothing was done.
    #[error("the database has more work than it can take")]
    Overloaded,
    /// An id or name is taken. Nothing was changed.
    #[error("{0}")]
    Conflict(String),
    /// The change breaks a rule. Nothing was changed.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("{0}")]
    Connect(String),
    #[error("the database has schema version {found}, but this Tokenwheel reads up to {supported}: upgrade Tokenwheel")]
    NewerSchema { found: i64, supported: i64 },
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl StoreError {
    pub(crate) fn unavailable(error: &dyn Error) -> Self {
        Self::Unavailable(with_causes(error))
    }

    pub(crate) fn closed() -> Self {
        Self::Unavailable("the store has stopped".to_owned())
    }

    pub(crate) fn damaged(what: &str) -> Self {
        Self::Unavailable(format!("a stored {what} cannot be read"))
    }
}

pub(crate) fn with_causes(error: &dyn Error) -> String {
    let causes = std::iter::successors(Some(error), |error| Error::source(*error));
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        // The full text can quote a row, and rows hold password hashes.
        match error.as_db_error() {
            Some(refusal) if *refusal.code() == SqlState::UNIQUE_VIOLATION => {
                Self::Conflict("another request took that id or name at the same moment".to_owned())
            }
            Some(refusal) => Self::Unavailable(format!("{} ({})", refusal.message(), refusal.code().code())),
            None => Self::unavailable(&error),
        }
    }
}

impl From<KeyError> for StoreError {
    fn from(error: KeyError) -> Self {
        Self::unavailable(&error)
    }
}
