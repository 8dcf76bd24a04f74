//! SQLite: one writer thread that commits in groups, and a few readers that read in groups.

use std::fs::{File, OpenOptions, TryLockError};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread::JoinHandle;

use parking_lot::Mutex;
use rusqlite::Statement;
use rusqlite::types::ValueRef;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::batch::Batcher;
use super::checkpoints::Checkpoints;
use super::row::Source;
use super::tx::{self, Visit};
use super::{Operation, Output, Param};
use crate::error::{OpenError, Result, StoreError};

const QUEUED_WRITES: usize = 4096;
const LARGEST_GROUP: usize = 256;
const READERS: usize = 4;

/// Syncs the log before a commit returns, and the main file before a checkpoint does.
pub(super) const DURABLE: &str = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;";
/// [`Checkpoints`] takes the place of the automatic ones, which stop all writes while they run.
const WRITER_SETTINGS: &str = "PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; PRAGMA wal_autocheckpoint = 0;
    PRAGMA journal_size_limit = 67108864; PRAGMA cache_size = -16384;";

pub(crate) struct Sqlite {
    writer: Mutex<Option<(mpsc::Sender<Job>, JoinHandle<()>)>>,
    readers: Arc<Readers>,
    /// Handing a query to another thread costs several times what the query does, so quick ones go together. Each kind of
    /// operation keeps to one lane, and one that turns out slow holds up only the kinds in that lane.
    read_lanes: [Batcher<Operation, Result<Output>>; READERS],
}

struct Readers {
    path: PathBuf,
    idle: Mutex<Vec<Connection>>,
    permits: Arc<Semaphore>,
}

/// Runs on the writer's connection, and gives back what to do once its group has ended.
type Job = Box<dyn FnOnce(&Connection) -> Finished + Send>;

struct Finished {
    outcome: Result<()>,
    answer: Box<dyn FnOnce(Result<()>)>,
}

impl Sqlite {
    pub(super) fn open(path: &Path) -> Result<Self, OpenError> {
        let refuse =
            |cause: &dyn std::fmt::Display| OpenError::Connect(format!("cannot open {}: {cause}", path.display()));
        // Clients and keys are cached on the understanding that nobody else writes.
        let lock = open_private(&path.with_added_extension("lock")).map_err(|error| refuse(&error))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                refuse(&"another Tokenwheel is using it: stop that one first, or use PostgreSQL for several nodes")
            }
            TryLockError::Error(error) => refuse(&error),
        })?;
        // SQLite gives its log the mode of the main file.
        open_private(path).map_err(|error| refuse(&error))?;
        let connection =
            Connection::open(path, &format!("{DURABLE} {WRITER_SETTINGS}")).map_err(|error| refuse(&error))?;

        let checkpoints = Checkpoints::new(path.to_owned());
        let (jobs, queue) = mpsc::channel(QUEUED_WRITES);
        let thread = std::thread::Builder::new()
            .name("sqlite-writer".to_owned())
            .spawn(move || {
                write_groups(connection, queue, checkpoints);
                drop(lock);
            })
            .map_err(|error| refuse(&error))?;
        let permits = Arc::new(Semaphore::new(READERS));
        let readers = Arc::new(Readers { path: path.to_owned(), idle: Mutex::default(), permits });
        let lane = |_| {
            let readers = readers.clone();
            Batcher::spawn(move |group| readers.clone().run(group))
        };
        Ok(Self { writer: Mutex::new(Some((jobs, thread))), read_lanes: std::array::from_fn(lane), readers })
    }

    pub(super) async fn write(&self, operation: Operation) -> Result<Output> {
        let (reply, answer) = oneshot::channel();
        let job: Job = Box::new(move |connection| {
            let result = connection.run(operation);
            let outcome = result.as_ref().map(drop).map_err(Clone::clone);
            Finished { outcome, answer: Box::new(move |group| drop(reply.send(group.and(result)))) }
        });
        match self.writer.lock().as_ref() {
            Some((jobs, _)) => jobs.try_send(job).map_err(|_| StoreError::Overloaded)?,
            None => return Err(StoreError::closed()),
        }
        answer.await.map_err(|_| StoreError::Unavailable("the transaction was not committed".to_owned()))?
    }

    pub(super) async fn read(&self, operation: Operation) -> Result<Output> {
        let lane = BuildHasherDefault::<DefaultHasher>::new().hash_one(operation.kind) as usize % READERS;
        self.read_lanes[lane].call(operation).await?
    }

    pub(super) async fn read_alone(&self, operation: Operation) -> Result<Output> {
        self.readers.clone().run(vec![operation]).await?.pop().ok_or_else(StoreError::closed)?
    }

    pub(super) async fn close(&self) {
        // The writer closes last, so that it folds the log into the main file.
        let all_readers = self.readers.permits.acquire_many(READERS as u32).await;
        self.readers.permits.close();
        drop(all_readers);
        self.readers.idle.lock().clear();
        let thread = self.writer.lock().take().map(|(_jobs, thread)| thread);
        if let Some(thread) = thread {
            let _ = tokio::task::spawn_blocking(move || thread.join()).await;
        }
    }
}

impl Readers {
    /// In one snapshot, which is taken after every one of them was asked for.
    async fn run(self: Arc<Self>, group: Vec<Operation>) -> Result<Vec<Result<Output>>> {
        let permit = self.permits.clone().acquire_owned().await.map_err(|_| StoreError::closed())?;
        let idle = self.idle.lock().pop();
        let connection = idle.map_or_else(|| Connection::open(&self.path, "PRAGMA query_only = ON"), Ok)?;
        let task = tokio::task::spawn_blocking(move || {
            connection.control("BEGIN")?;
            let results = group.into_iter().map(|operation| connection.run(operation)).collect();
            connection.control("COMMIT")?;
            self.idle.lock().push(connection);
            drop(permit);
            Ok(results)
        });
        task.await?
    }
}

/// Group commit: all that queued up during one sync shares the next.
fn write_groups(connection: Connection, mut queue: mpsc::Receiver<Job>, mut checkpoints: Checkpoints) {
    let mut group = Vec::new();
    while queue.blocking_recv_many(&mut group, LARGEST_GROUP) > 0 {
        let mut answers = Vec::with_capacity(group.len());
        let committed = commit_group(&connection, group.drain(..), &mut answers);
        if let Err(error) = &committed {
            tracing::error!(%error, "a group of writes was not committed");
        }
        connection.roll_back();
        answers.into_iter().for_each(|answer| answer(committed.clone()));
        checkpoints.advance(&connection.0.lock());
    }
}

fn commit_group(
    connection: &Connection,
    jobs: impl ExactSizeIterator<Item = Job>,
    answers: &mut Vec<Box<dyn FnOnce(Result<()>)>>,
) -> Result<()> {
    // A savepoint copies each page it touches, and a lone job can do without.
    let shared = jobs.len() > 1;
    connection.control("BEGIN IMMEDIATE")?;
    for job in jobs {
        if shared {
            connection.control("SAVEPOINT job")?;
        }
        let finished = job(connection);
        answers.push(finished.answer);
        match finished.outcome {
            // After a fault such as a full disk, SQLite may have undone the whole transaction.
            Err(fault) if connection.0.lock().is_autocommit() => return Err(fault),
            Err(_) if shared => connection.control("ROLLBACK TO job")?,
            Err(_) => return connection.control("ROLLBACK"),
            Ok(()) => {}
        }
        if shared {
            connection.control("RELEASE job")?;
        }
    }
    connection.control("COMMIT")
}

fn open_private(path: &Path) -> std::io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path)
}

#[derive(Clone)]
pub(crate) struct Connection(Arc<Mutex<rusqlite::Connection>>);

impl Connection {
    fn open(path: &Path, settings: &str) -> rusqlite::Result<Self> {
        let connection = rusqlite::Connection::open(path)?;
        connection.set_prepared_statement_cache_capacity(128);
        connection.execute_batch("PRAGMA busy_timeout = 2000; PRAGMA temp_store = MEMORY;")?;
        connection.execute_batch(settings)?;
        Ok(Self(Arc::new(Mutex::new(connection))))
    }

    /// Statements on SQLite never wait, so one poll finishes the work.
    fn run(&self, operation: Operation) -> Result<Output> {
        let poll = || {
            (operation.start)(tx::Connection::Sqlite(self.clone()))
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()))
        };
        match catch_unwind(AssertUnwindSafe(poll)) {
            Ok(Poll::Ready(result)) => result,
            _ => Err(StoreError::internal("a transaction did not run to its end")),
        }
    }

    fn control(&self, sql: &str) -> Result<()> {
        self.execute(sql, [[].as_slice()]).map(drop)
    }

    fn roll_back(&self) {
        let connection = self.0.lock();
        if !connection.is_autocommit()
            && let Err(error) = connection.execute_batch("ROLLBACK")
        {
            tracing::error!(%error, "cannot roll back");
        }
    }

    pub(super) fn script(&self, sql: &str) -> Result<()> {
        Ok(self.0.lock().execute_batch(sql)?)
    }

    /// Runs `sql` once for each list of parameters.
    pub(super) fn execute<'a>(&self, sql: &str, runs: impl IntoIterator<Item = &'a [Param<'a>]>) -> Result<u64> {
        let connection = self.0.lock();
        let mut statement = connection.prepare_cached(sql)?;
        let order = parameter_order(&statement);
        let mut changed = 0;
        for params in runs {
            bind(&mut statement, &order, params)?;
            changed += statement.raw_execute()? as u64;
        }
        Ok(changed)
    }

    pub(super) fn query<'a>(
        &self,
        sql: &str,
        runs: impl IntoIterator<Item = &'a [Param<'a>]>,
        visit: Visit<'_>,
    ) -> Result<()> {
        let connection = self.0.lock();
        let mut statement = connection.prepare_cached(sql)?;
        let order = parameter_order(&statement);

        for params in runs {
            bind(&mut statement, &order, params)?;
            let mut rows = statement.raw_query();
            while let Some(row) = rows.next()? {
                visit(Source::Sqlite(row))?;
            }
        }
        Ok(())
    }

    pub(super) fn update_many<const N: usize>(
        &self,
        table: &str,
        columns: &[&str; N],
        rows: &[[Param<'_>; N]],
    ) -> Result<()> {
        let equations: Vec<String> =
            columns.iter().zip(1..).map(|(column, number)| format!("{column} = ${number}")).collect();
        let sql = format!("UPDATE {table} SET {} WHERE {}", equations[1..].join(", "), equations[0]);
        self.execute(&sql, rows.iter().map(|row| row.as_slice())).map(drop)
    }
}

/// SQLite takes `$2` for a name and numbers names as they appear, so find which parameter each is.
fn parameter_order(statement: &Statement<'_>) -> Vec<Option<usize>> {
    let index_of = |slot| statement.parameter_name(slot)?.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1);
    (1..=statement.parameter_count()).map(index_of).collect()
}

fn bind(statement: &mut Statement<'_>, order: &[Option<usize>], params: &[Param<'_>]) -> Result<()> {
    for (slot, index) in order.iter().enumerate() {
        let value = match index.and_then(|index| params.get(index)) {
            Some(Param::Int(Some(number))) => ValueRef::Integer(*number),
            Some(Param::Text(Some(text))) => ValueRef::Text(text.as_bytes()),
            Some(Param::Bytes(Some(bytes))) => ValueRef::Blob(bytes),
            Some(_) => ValueRef::Null,
            None => return Err(StoreError::internal("a statement lacks a parameter")),
        };
        statement.raw_bind_parameter(slot + 1, value)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::Database;
    use crate::db::Db;

    /// `faults/machine.test.js` watches the system calls themselves.
    #[tokio::test]
    async fn a_write_is_synced_at_its_commit() {
        let folder = tempfile::tempdir().unwrap();
        let db = Db::connect(&Database::Sqlite(folder.path().join("test.db"))).await.unwrap();
        let level = db.write(|tx| async move { tx.one("PRAGMA synchronous", &[], |row| row.take::<i64>()).await });
        assert_eq!(level.await.unwrap(), 2, "FULL");
    }
}
