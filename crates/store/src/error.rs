//! What can go wrong. "Not found" is never an error here, so a fault cannot be mistaken for it.

use std::error::Error;
use std::fmt;

use rusqlite::ErrorCode;
use tokenwheel_core::Invalid;
use tokenwheel_core::keys::KeyError;
use tokio_postgres::error::SqlState;

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// An outage, which may pass. A write may or may not have happened.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// Too much is queued. Nothing was done.
    #[error("the database has more work than it can take")]
    Overloaded,
    /// One row is damaged, or was written by a newer version. The store has logged it.
    #[error("{0}")]
    Unreadable(Box<UnreadableRow>),
    /// The database reports damage to its own files.
    #[error("the database is damaged, so restore a backup: {0}")]
    Corrupt(String),
    /// A right, a password or a key is wrong or missing.
    #[error("the database is not set up as Tokenwheel needs: {0}")]
    Misconfigured(String),
    #[error("this is a bug in Tokenwheel, unless its tables were changed by hand: {0}")]
    Internal(String),
    /// An id or name is taken. Nothing was changed.
    #[error("{0}")]
    Conflict(String),
    /// The change breaks a rule. Nothing was changed.
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// Names a row. It quotes nothing from it but its key, since rows hold password hashes and personal details.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct UnreadableRow {
    pub table: String,
    /// `None` if the table has one row, or the query did not select the key.
    pub id: Option<String>,
    pub cause: String,
}

impl fmt::Display for UnreadableRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.id {
            Some(id) => write!(f, "the row {id:?}")?,
            None => f.write_str("a row")?,
        }
        write!(f, " of the table {} is damaged or from a newer Tokenwheel: {}", self.table, self.cause)
    }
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
    /// Whether the same call may work later, with nothing repaired.
    pub fn is_temporary(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Overloaded)
    }

    pub(crate) fn closed() -> Self {
        Self::Unavailable("the store has stopped".to_owned())
    }

    pub(crate) fn internal(cause: &str) -> Self {
        Self::Internal(cause.to_owned())
    }

    /// The text without the words for its kind, for a message that has its own.
    pub(crate) fn into_cause(self) -> String {
        match self {
            Self::Unavailable(cause) | Self::Misconfigured(cause) => cause,
            other => other.to_string(),
        }
    }
}

/// `None` for an unreadable row, where the rest of an answer does not depend on it.
pub(crate) fn if_readable<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(StoreError::Unreadable(_)) => Ok(None),
        other => other.map(Some),
    }
}

pub(crate) fn with_causes(error: &dyn Error) -> String {
    let causes = std::iter::successors(Some(error), |error| Error::source(*error));
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// By <https://sqlite.org/rescode.html>.
impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        let kind = match error.sqlite_error_code() {
            Some(
                ErrorCode::DatabaseBusy
                | ErrorCode::DatabaseLocked
                | ErrorCode::FileLockingProtocolFailed
                | ErrorCode::SystemIoFailure
                | ErrorCode::DiskFull
                | ErrorCode::CannotOpen
                | ErrorCode::OutOfMemory
                | ErrorCode::OperationInterrupted
                | ErrorCode::OperationAborted
                | ErrorCode::SchemaChanged,
            ) => Self::Unavailable,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Corrupt,
            Some(ErrorCode::PermissionDenied | ErrorCode::ReadOnly) => Self::Misconfigured,
            _ => Self::Internal,
        };
        kind(error.to_string())
    }
}

/// By SQLSTATE, whose first two characters are its class (PostgreSQL manual, appendix A).
impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        // With no answer from the server, it is the connection that failed.
        let Some(refusal) = error.as_db_error() else { return Self::Unavailable(with_causes(&error)) };
        let code = refusal.code();
        let kind = match *code {
            SqlState::UNIQUE_VIOLATION => {
                return Self::Conflict("another request took that id or name at the same moment".to_owned());
            }
            SqlState::DATA_CORRUPTED | SqlState::INDEX_CORRUPTED => Self::Corrupt,
            SqlState::INSUFFICIENT_PRIVILEGE => Self::Misconfigured,
            _ => match code.code().get(..2) {
                // A refused login, no such database, no such schema.
                Some("28" | "3D" | "3F") => Self::Misconfigured,
                // Unsupported features, bad data, broken constraints, bad SQL, program limits.
                Some("0A" | "21" | "22" | "23" | "42" | "54") => Self::Internal,
                // Such as connections, a failover, deadlocks, resources, timeouts and shutdown.
                _ => Self::Unavailable,
            },
        };
        // The full text can quote a row, and rows hold password hashes.
        kind(format!("{} ({})", refusal.message(), code.code()))
    }
}

impl From<KeyError> for StoreError {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::WrongMasterKey | KeyError::Missing(_) => Self::Misconfigured(error.to_string()),
            KeyError::Failed(_) => Self::Internal(error.to_string()),
        }
    }
}

impl From<tokio::task::JoinError> for StoreError {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() { Self::closed() } else { Self::Internal(error.to_string()) }
    }
}
