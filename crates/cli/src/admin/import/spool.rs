//! Holds the rows between reading and sending, in a temporary file that has no name.
//!
//! So memory stays bounded, and what is written is what was checked. SQLite does the sorting.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow};
use rusqlite::{Connection, params};
use serde_json::Value;

use super::bad_rows::BadRows;
use super::kind::Record;
use super::place::Place;

/// With one more row, a batch still fits the server's limit of 2 MiB.
const BATCH_BYTES: usize = 1 << 20;
pub const NO_ROOM: &str = "cannot use a temporary file: set TMPDIR to a folder with room";

/// The one claim that rows can share. It only keeps others from having it as their username.
pub const VERIFIED_ADDRESS: &str = "address";

pub struct Row {
    /// Rows are sent in this order, which keeps each batch to few pages of the server's indexes.
    pub order: String,
    /// What no other row may have, each with its name.
    pub claims: Vec<(&'static str, String)>,
    pub record: Record,
}

#[derive(Default)]
pub struct Batch {
    pub places: Vec<Place>,
    pub rows: Vec<Value>,
    bytes: usize,
}

impl Batch {
    /// Gives all its rows, and starts anew, once it is full.
    pub fn add(&mut self, place: Place, row: Value, bytes: usize, most_rows: usize) -> Option<Self> {
        self.places.push(place);
        self.rows.push(row);
        self.bytes += bytes;
        (self.rows.len() == most_rows || self.bytes >= BATCH_BYTES).then(|| std::mem::take(self))
    }
}

/// A database with these tables, in a file that has no name. It keeps 8 MiB in memory, and never commits.
pub fn temporary_database(tables: &str) -> Result<Connection> {
    let database = Connection::open("").context(NO_ROOM)?;
    database.execute_batch("PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; PRAGMA cache_size = -8192; BEGIN")?;
    database.execute_batch(tables)?;
    Ok(database)
}

pub struct Spool {
    database: Connection,
    hasher: RandomState,
}

impl Spool {
    pub fn new() -> Result<Self> {
        let database = temporary_database(
            "CREATE TABLE records (place INTEGER PRIMARY KEY, sort_key TEXT, json TEXT);
             CREATE TABLE claims (name TEXT, value TEXT, place INTEGER, contents INTEGER);
             CREATE TABLE repeats (place INTEGER PRIMARY KEY);",
        )?;
        Ok(Self { database, hasher: RandomState::new() })
    }

    /// Gives the size of the row as JSON.
    pub fn add(&mut self, place: Place, row: &Row) -> Result<usize> {
        let json = serde_json::to_string(&row.record)?;
        let contents = self.hasher.hash_one(&json).cast_signed();
        let mut insert = self.database.prepare_cached("INSERT INTO records VALUES (?, ?, ?)")?;
        insert.execute(params![place.0, row.order, json]).context(NO_ROOM)?;
        let mut insert = self.database.prepare_cached("INSERT INTO claims VALUES (?, ?, ?, ?)")?;
        for (name, value) in &row.claims {
            insert.execute(params![name, value, place.0, contents]).context(NO_ROOM)?;
        }
        Ok(json.len())
    }

    /// Drops each row that claims what an earlier one has. Gives the number of exact copies; the rest are bad.
    pub fn drop_repeats(&mut self, files: &[PathBuf], bad: &mut BadRows) -> Result<u64> {
        let mut note = self.database.prepare("INSERT OR IGNORE INTO repeats VALUES (?)")?;
        let mut select = self
            .database
            .prepare("SELECT value, name, place, contents FROM claims WHERE name <> ? ORDER BY 1, 2, 3")?;
        let (mut claims, mut copies) = (select.query([VERIFIED_ADDRESS])?, 0);
        let mut first: Option<((String, String), i64, i64)> = None;
        while let Some(row) = claims.next().context(NO_ROOM)? {
            let (claim, place, contents): ((String, String), i64, i64) =
                ((row.get(0)?, row.get(1)?), row.get(2)?, row.get(3)?);
            let Some((_, first_place, first_contents)) = first.as_ref().filter(|(first, ..)| *first == claim) else {
                first = Some((claim, place, contents));
                continue;
            };
            match (note.execute([place])? > 0, contents == *first_contents) {
                (false, _) => {}
                (true, true) => copies += 1,
                (true, false) => {
                    let first = Place(*first_place).text(files);
                    bad.add(Place(place), format!("{first} has the same {}, with other values", claim.1));
                }
            }
        }
        drop(claims);
        let mut select = self.database.prepare(
            "SELECT u.place, MIN(a.place) FROM claims u JOIN claims a ON a.value = u.value AND a.name = ?
             WHERE u.name = 'username' GROUP BY u.place HAVING NOT MAX(a.place = u.place)",
        )?;
        for clash in select.query_map([VERIFIED_ADDRESS], |row| Ok((Place(row.get(0)?), Place(row.get(1)?))))? {
            let (place, holder) = clash.context(NO_ROOM)?;
            bad.add(place, format!("username is the verified e-mail address of {}", holder.text(files)));
        }
        self.database.execute("DELETE FROM records WHERE place IN repeats", [])?;
        Ok(copies)
    }

    pub fn count(&self) -> Result<u64> {
        Ok(self.database.query_row("SELECT COUNT(*) FROM records", [], |row| row.get::<_, u32>(0))?.into())
    }

    /// Calls `send` with each batch for as long as it gives true. Meanwhile the next one is made ready.
    pub fn in_batches(&mut self, most_rows: usize, mut send: impl FnMut(Batch) -> Result<bool>) -> Result<()> {
        std::thread::scope(|scope| {
            let (ready, batches) = sync_channel(0);
            let maker = scope.spawn(move || self.make_batches(most_rows, &ready));
            for batch in batches {
                if !send(batch)? {
                    break;
                }
            }
            maker.join().map_err(|_| anyhow!("cannot read the rows back"))?
        })
    }

    fn make_batches(&mut self, most_rows: usize, ready: &SyncSender<Batch>) -> Result<()> {
        let mut select = self.database.prepare("SELECT place, json FROM records ORDER BY sort_key")?;
        let (mut records, mut batch) = (select.query([])?, Batch::default());
        while let Some(record) = records.next().context(NO_ROOM)? {
            let json = record.get_ref(1)?.as_str()?;
            let full = batch.add(Place(record.get(0)?), serde_json::from_str(json)?, json.len(), most_rows);
            if full.is_some_and(|full| ready.send(full).is_err()) {
                return Ok(());
            }
        }
        if !batch.rows.is_empty() {
            // The receiver leaves early only for a reason of its own.
            let _ = ready.send(batch);
        }
        Ok(())
    }
}
