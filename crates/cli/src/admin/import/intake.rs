//! Takes each row that has been read: into the spool, and to the server for its check.

use std::sync::mpsc::SyncSender;

use anyhow::{Result, anyhow};

use super::bad_rows::BadRows;
use super::dates::DateOrder;
use super::input::LONGEST_ROW;
use super::kind::{Kind, Record};
use super::place::Place;
use super::remarks::Remarks;
use super::spool::{Batch, Spool};

pub struct Intake<'a> {
    pub kind: Kind,
    pub date_order: Option<DateOrder>,
    pub spool: &'a mut Spool,
    pub bad: &'a mut BadRows,
    pub remarks: &'a mut Remarks,
    pub batch: Batch,
    pub checker: SyncSender<Batch>,
}

impl Intake<'_> {
    pub fn add(&mut self, place: Place, record: Result<Record, String>) -> Result<()> {
        let row = match record.and_then(|record| self.kind.prepare(record, self.date_order)) {
            Ok(row) => row,
            Err(cause) => {
                self.bad.add(place, cause);
                return Ok(());
            }
        };
        if row.record.get("disabled").is_some_and(|flag| *flag == true) {
            self.remarks.note("disabled in the file. One that is here already is left as it is");
        }
        let bytes = self.spool.add(place, &row)?;
        // Escapes can make a row's JSON longer than its line.
        if bytes > 3 * LONGEST_ROW {
            return Err(anyhow!("a row is far longer than 256 KiB: shorten its longest field"));
        }
        self.batch.add(place, row.record.into(), bytes, self.kind.batch_rows()).map_or(Ok(()), |full| self.check(full))
    }

    pub fn finish(mut self) -> Result<()> {
        let last = std::mem::take(&mut self.batch);
        if last.rows.is_empty() { Ok(()) } else { self.check(last) }
    }

    /// The checker stops only for an error of its own, which is the one that is reported.
    fn check(&self, batch: Batch) -> Result<()> {
        self.checker.send(batch).map_err(|_| anyhow!("cannot check the rows"))
    }
}
