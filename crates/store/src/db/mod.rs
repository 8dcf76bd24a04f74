//! One way to run a transaction on either database.

pub(crate) mod batch;
mod checkpoints;
pub(crate) mod direct;
pub(crate) mod inspect;
pub(crate) mod migrate;
mod postgres;
mod sqlite;
mod tx;
mod value;

use std::fmt;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

pub(crate) use self::tx::Tx;
pub(crate) use self::value::{Conditions, Json, Param, Row, ToParam, params};
use crate::error::{OpenError, Result};

/// How long PostgreSQL may take over an ordinary transaction before the caller is told to retry.
const ORDINARY: Duration = Duration::from_secs(5);
/// The same for one that touches any number of rows.
const BULK: Duration = Duration::from_secs(600);

/// Where the data is.
#[derive(Clone, Debug)]
pub enum Database {
    /// The path of the file.
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(SecretString),
}

/// Safe to print: it leaves out the password.
impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "SQLite at {}", path.display()),
            Self::Postgres(url) => write!(f, "PostgreSQL{}", postgres::url::describe(url.expose_secret())),
        }
    }
}

/// The body of a transaction. It may await nothing but its [`Tx`]: on SQLite it runs on a thread
/// with no executor.
pub(crate) trait Work<T>: FnOnce(Tx) -> Self::Running + Send + 'static {
    type Running: Future<Output = Result<T>> + Send;
}

impl<T, F, Running> Work<T> for F
where
    F: FnOnce(Tx) -> Running + Send + 'static,
    Running: Future<Output = Result<T>> + Send,
{
    type Running = Running;
}

/// Boxed, so that callers' futures stay small and provably `Send`.
type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

#[derive(Clone)]
pub(crate) enum Db {
    Sqlite(Arc<sqlite::Sqlite>),
    Postgres(postgres::Postgres),
}

impl Db {
    pub(crate) async fn connect(database: &Database) -> Result<Self, OpenError> {
        Ok(match database {
            Database::Sqlite(path) => Self::Sqlite(Arc::new(sqlite::Sqlite::open(path)?)),
            Database::Postgres(url) => Self::Postgres(postgres::Postgres::connect(url.expose_secret()).await?),
        })
    }

    /// Whether other processes can write to it too.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// Runs `work` in a transaction that commits if it returns `Ok`, even if the caller is dropped.
    pub(crate) fn write<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        self.write_within(ORDINARY, work)
    }

    pub(crate) fn write_bulk<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        self.write_within(BULK, work)
    }

    /// Runs queries that see every write that returned before this call.
    pub(crate) fn read<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        self.read_within(ORDINARY, work)
    }

    pub(crate) fn read_bulk<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        self.read_within(BULK, work)
    }

    pub(crate) async fn close(&self) {
        match self {
            Self::Sqlite(sqlite) => sqlite.close().await,
            Self::Postgres(postgres) => postgres.close(),
        }
    }

    fn write_within<T: Send + 'static>(&self, limit: Duration, work: impl Work<T>) -> Pending<'_, T> {
        match self {
            Self::Sqlite(sqlite) => Box::pin(sqlite.write(work)),
            Self::Postgres(postgres) => Box::pin(postgres.write(limit, work)),
        }
    }

    fn read_within<T: Send + 'static>(&self, limit: Duration, work: impl Work<T>) -> Pending<'_, T> {
        match self {
            Self::Sqlite(sqlite) => Box::pin(sqlite.read(work)),
            Self::Postgres(postgres) => Box::pin(postgres.read(limit, work)),
        }
    }
}
