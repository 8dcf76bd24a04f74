//! `tokenwheel admin import`: reads and checks the whole file, and only then writes it in batches.

mod bad_rows;
mod dates;
mod kind;
mod lines;
mod records;
mod spool;

use std::fs::File;
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Deserialize;
use serde_json::json;

use self::bad_rows::BadRows;
use self::kind::Kind;
use self::lines::Lines;
use self::records::Records;
use self::spool::{Batch, Spool};
use super::Output;
use super::api::Api;
use super::fields::Fields;
use crate::terminal;

const UNFINISHED: &str = "the import was interrupted. Run the same command again to finish it";
/// What shells report for a command that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

#[derive(Args)]
pub struct Command {
    /// What the file holds
    #[arg(value_enum)]
    kind: Kind,
    /// CSV with a header row, or JSON Lines
    file: PathBuf,
    /// Check every row and count, but change nothing
    #[arg(long)]
    dry_run: bool,
}

/// The server's answer to one batch.
#[derive(Deserialize)]
struct Report {
    imported: u64,
    existing: u64,
    expired: u64,
    bad_rows: Vec<Refused>,
}

#[derive(Deserialize)]
struct Refused {
    index: usize,
    cause: String,
}

#[derive(Default)]
struct Tally {
    imported: u64,
    existing: u64,
    expired: u64,
    bad: BadRows,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let (mut spool, mut bad) = (Spool::new()?, BadRows::default());
        let mut tally = self.read_and_check(api, &mut spool, &mut bad)?;
        let rows_read = spool.count()?;
        let duplicates = spool.drop_repeats(&mut bad)?;
        if spool.count()? < rows_read {
            // The server has counted the repeats too.
            tally = self.send_all(api, &mut spool, true)?;
        }
        bad.merge(std::mem::take(&mut tally.bad));
        bad.refuse(output, "so nothing was imported")?;

        if !self.dry_run && tally.imported > 0 {
            explain_ctrl_c()?;
            tally = self.send_all(api, &mut spool, false).context(UNFINISHED)?;
            tally.bad.refuse(
                output,
                "since the server's data changed during the import. Fix that and run it again to finish",
            )?;
        }
        let Tally { imported, existing, expired, .. } = tally;
        let summary = json!({
            "dry_run": self.dry_run,
            "imported": imported,
            "existing": existing,
            "expired": expired,
            "duplicates": duplicates,
        });
        output.either(&summary, || {
            let verb = if self.dry_run { "Would import" } else { "Imported" };
            let noun = if imported == 1 { self.kind.name().trim_end_matches('s') } else { self.kind.name() };
            let skipped = [(existing, "already here"), (expired, "expired"), (duplicates, "repeated in the file")];
            let skipped = skipped.iter().filter(|(count, _)| *count > 0);
            let skipped: Vec<String> = skipped.map(|(count, why)| format!(" Skipped {count} {why}.")).collect();
            format!("{verb} {imported} {noun}.{}", skipped.concat())
        })
    }

    /// The server checks one batch while the next is read.
    fn read_and_check(&self, api: &Api, spool: &mut Spool, bad: &mut BadRows) -> Result<Tally> {
        std::thread::scope(|scope| {
            let (ready, batches) = sync_channel(0);
            let checker = scope.spawn(move || -> Result<Tally> {
                let mut tally = Tally::default();
                batches.into_iter().try_for_each(|batch| self.send(api, batch, true, &mut tally))?;
                Ok(tally)
            });
            self.read(spool, bad, ready).with_context(|| format!("cannot import {}", self.file.display()))?;
            checker.join().map_err(|_| anyhow!("cannot check the rows"))?
        })
    }

    /// Stops early if the receiver does, which then has an error to report.
    fn read(&self, spool: &mut Spool, bad: &mut BadRows, ready: SyncSender<Batch>) -> Result<()> {
        let file = File::open(&self.file)?;
        let bar = progress("Checking", file.metadata()?.len())?;
        let (mut records, mut batch) = (Records::new(Lines::new(bar.wrap_read(file))?, self.kind)?, Batch::default());
        while let Some((line, record)) = records.read()? {
            match record.and_then(|record| self.kind.prepare(record)) {
                Ok(row) => {
                    let bytes = spool.add(line, &row)?;
                    let full = batch.add(line, row.record.into(), bytes, self.kind.batch_rows());
                    if full.is_some_and(|full| ready.send(full).is_err()) {
                        return Ok(());
                    }
                }
                Err(cause) => bad.add(line, cause),
            }
        }
        if !batch.rows.is_empty() {
            let _ = ready.send(batch);
        }
        Ok(())
    }

    /// A dry run goes on after a bad row, to find them all.
    fn send_all(&self, api: &Api, spool: &mut Spool, dry_run: bool) -> Result<Tally> {
        let bar = progress(if dry_run { "Checking" } else { "Importing" }, spool.count()?)?;
        let mut tally = Tally::default();
        spool.in_batches(self.kind.batch_rows(), |batch| {
            let rows = batch.lines.len() as u64;
            self.send(api, batch, dry_run, &mut tally)?;
            bar.inc(rows);
            Ok(dry_run || tally.bad.is_empty())
        })?;
        Ok(tally)
    }

    fn send(&self, api: &Api, batch: Batch, dry_run: bool, tally: &mut Tally) -> Result<()> {
        let body = Fields::default().with("dry_run", Some(dry_run)).with("rows", Some(batch.rows));
        let report: Report = serde_json::from_value(api.post(&["imports", self.kind.name()], &body)?)?;
        tally.imported += report.imported;
        tally.existing += report.existing;
        tally.expired += report.expired;
        for Refused { index, cause } in report.bad_rows {
            tally.bad.add(*batch.lines.get(index).context("the server refused a row that was not sent")?, cause);
        }
        Ok(())
    }
}

/// Drawn only if standard error is a terminal.
fn progress(step: &'static str, length: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {percent:>3}% {eta:>4}")?;
    Ok(ProgressBar::new(length).with_style(style).with_message(step).with_finish(ProgressFinish::AndClear))
}

fn explain_ctrl_c() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::spawn(move || {
        if runtime.block_on(tokio::signal::ctrl_c()).is_ok() {
            terminal::note(&format!("\nerror: {UNFINISHED}"));
            std::process::exit(INTERRUPTED);
        }
    });
    Ok(())
}
