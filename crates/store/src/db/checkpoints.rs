//! Copies SQLite's log into the main file on a thread of its own, so that writes go on meanwhile.
//!
//! The log can start again only once all of it is copied, which under steady load never happens by
//! itself. So the writer then copies the little that it wrote during the background pass.

use std::path::PathBuf;
use std::thread::JoinHandle;

use rusqlite::{Connection, OpenFlags};

/// 32 MiB. With a long log, a page that changes often is copied far fewer times.
const LOG_PAGES: i64 = 8000;

pub(super) struct Checkpoints {
    database: PathBuf,
    /// The background pass over the present log, running or finished.
    pass: Option<JoinHandle<()>>,
}

impl Checkpoints {
    pub(super) fn new(database: PathBuf) -> Self {
        Self { database, pass: None }
    }

    /// Call it after each commit. A failure loses nothing: the log only grows until the next success.
    pub(super) fn advance(&mut self, writer: &Connection) {
        if self.pass.as_ref().is_none_or(JoinHandle::is_finished) {
            report(self.next_step(writer));
        }
    }

    fn next_step(&mut self, writer: &Connection) -> rusqlite::Result<()> {
        let pages: i64 = writer.prepare_cached("PRAGMA wal_checkpoint(NOOP)")?.query_row([], |row| row.get(1))?;
        if pages < LOG_PAGES {
            self.pass = None;
            return Ok(());
        }
        if self.pass.is_none()
            && let Ok(pass) = self.start_pass()
        {
            self.pass = Some(pass);
            return Ok(());
        }
        copy_log(writer)
    }

    fn start_pass(&self) -> std::io::Result<JoinHandle<()>> {
        let database = self.database.clone();
        let pass = move || {
            let connection = Connection::open_with_flags(database, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            // What is copied must be on disk before the log is overwritten.
            connection.execute_batch(super::sqlite::DURABLE)?;
            copy_log(&connection)
        };
        std::thread::Builder::new().name("sqlite-checkpoint".to_owned()).spawn(|| report(pass()))
    }
}

impl Drop for Checkpoints {
    fn drop(&mut self) {
        drop(self.pass.take().map(JoinHandle::join));
    }
}

fn copy_log(connection: &Connection) -> rusqlite::Result<()> {
    connection.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()))
}

fn report(outcome: rusqlite::Result<()>) {
    if let Err(error) = outcome {
        tracing::warn!(%error, "cannot copy SQLite's log into its main file now");
    }
}
