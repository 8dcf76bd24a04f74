//! One way to run a transaction on either database.

pub(crate) mod batch;
mod checkpoints;
pub(crate) mod direct;
pub(crate) mod inspect;
pub(crate) mod migrate;
mod postgres;
mod recording;
mod row;
mod sqlite;
mod tx;
mod unreadable;
mod value;

use std::any::{Any, TypeId};
use std::fmt;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

pub(crate) use self::postgres::{BEGIN_WRITE, Link, WRITE_GATE};
pub use self::recording::Recording;
pub(crate) use self::row::Row;
use self::tx::Connection;
pub(crate) use self::tx::{ReadRow, Tx};
pub(crate) use self::unreadable::{UNKNOWN_VALUE, UnreadableLog};
pub(crate) use self::value::{Conditions, Json, Param, ToParam, params};
use crate::error::{OpenError, Result, StoreError};

/// How long PostgreSQL may take over an ordinary transaction before the caller is told to retry.
const ORDINARY: Duration = Duration::from_secs(5);
/// The same for one that touches any number of rows.
pub(crate) const BULK: Duration = Duration::from_secs(600);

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
    type Running: Future<Output = Result<T>> + Send + 'static;
}

impl<T, F, Running> Work<T> for F
where
    F: FnOnce(Tx) -> Running + Send + 'static,
    Running: Future<Output = Result<T>> + Send + 'static,
{
    type Running = Running;
}

/// A store operation, which does nothing until it is awaited.
///
/// The body of an `async fn` is compiled again in each crate that awaits it. Behind this box, it is
/// compiled once, here.
pub type Pending<'a, T, E = StoreError> = Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'a>>;

pub(crate) type Output = Box<dyn Any + Send>;

/// [`Work`] without its type, so that each database's runner is compiled once.
pub(crate) struct Operation {
    /// The type of the closure, which differs for each place in the code.
    kind: TypeId,
    start: Box<dyn FnOnce(Connection) -> Pending<'static, Output> + Send>,
}

fn then_record(running: Pending<'static, Output>, recorded: Option<Tx>) -> Pending<'static, Output> {
    let Some(tx) = recorded else { return running };
    Box::pin(async {
        let output = running.await?;
        tx.write_recording().await.map(|()| output)
    })
}

/// Gives an operation's output its type back.
pub(crate) fn typed<T: 'static>(running: Pending<'_, Output>) -> Pending<'_, T> {
    Box::pin(async {
        let output = running.await?.downcast();
        output.map(|value| *value).map_err(|_| StoreError::internal("an operation gave the wrong type"))
    })
}

#[derive(Clone)]
pub(crate) struct Db {
    backend: Backend,
    pub(crate) unreadable: Arc<UnreadableLog>,
}

#[derive(Clone)]
enum Backend {
    Sqlite(Arc<sqlite::Sqlite>),
    Postgres(postgres::Postgres),
}

impl Db {
    pub(crate) async fn connect(database: &Database) -> Result<Self, OpenError> {
        let backend = match database {
            Database::Sqlite(path) => Backend::Sqlite(Arc::new(sqlite::Sqlite::open(path)?)),
            Database::Postgres(url) => Backend::Postgres(postgres::Postgres::connect(url.expose_secret()).await?),
        };
        Ok(Self { backend, unreadable: Arc::default() })
    }

    /// Whether other processes can write to it too.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.backend, Backend::Postgres(_))
    }

    /// Runs `work` in a transaction that commits if it returns `Ok`, even if the caller is dropped.
    pub(crate) fn write<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        typed(self.write_within(ORDINARY, self.operation(work)))
    }

    pub(crate) fn write_bulk<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        typed(self.write_within(BULK, self.operation(work)))
    }

    /// Runs queries that see every write that returned before this call.
    pub(crate) fn read<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        typed(self.read_within(ORDINARY, self.operation(work)))
    }

    pub(crate) fn read_bulk<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        typed(self.read_within(BULK, self.operation(work)))
    }

    pub(crate) async fn close(&self) {
        match &self.backend {
            Backend::Sqlite(sqlite) => sqlite.close().await,
            Backend::Postgres(postgres) => postgres.close(),
        }
    }

    pub(crate) fn operation<T: Send + 'static, W: Work<T>>(&self, work: W) -> Operation {
        let (unreadable, recording) = (self.unreadable.clone(), Recording::current());
        let start = |connection| -> Pending<'static, Output> {
            let tx = Tx { connection, unreadable, recording };
            let recorded = tx.recording.is_some().then(|| tx.clone());
            let running = work(tx);
            then_record(Box::pin(async { Ok(Box::new(running.await?) as Output) }), recorded)
        };
        Operation { kind: TypeId::of::<W>(), start: Box::new(start) }
    }

    pub(crate) fn write_within(&self, limit: Duration, operation: Operation) -> Pending<'_, Output> {
        match &self.backend {
            Backend::Sqlite(sqlite) => Box::pin(sqlite.write(operation)),
            Backend::Postgres(postgres) => Box::pin(postgres.write(limit, operation)),
        }
    }

    fn read_within(&self, limit: Duration, operation: Operation) -> Pending<'_, Output> {
        match &self.backend {
            Backend::Sqlite(sqlite) if limit > ORDINARY => Box::pin(sqlite.read_alone(operation)),
            Backend::Sqlite(sqlite) => Box::pin(sqlite.read(operation)),
            Backend::Postgres(postgres) => Box::pin(postgres.read(limit, operation)),
        }
    }
}
