//! `tokenwheel admin import`: reads and checks the whole file, and only then writes it in batches.

mod bad_rows;
mod dates;
mod kind;
mod lines;
mod records;
mod spool;

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Deserialize;
use serde_json::json;

use self::bad_rows::BadRows;
use self::kind::Kind;
use self::lines::Lines;
use self::records::Records;
use self::spool::Spool;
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
struct Counts {
    imported: u64,
    existing: u64,
    expired: u64,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let (mut spool, mut bad) = (Spool::new()?, BadRows::default());
        self.read(&mut spool, &mut bad).with_context(|| format!("cannot import {}", self.file.display()))?;
        let duplicates = spool.drop_repeats(&mut bad)?;
        let mut counts = self.send(api, &mut spool, true, &mut bad)?;
        bad.refuse(output, "so nothing was imported")?;

        if !self.dry_run && counts.imported > 0 {
            explain_ctrl_c()?;
            counts = self.send(api, &mut spool, false, &mut bad).context(UNFINISHED)?;
            bad.refuse(
                output,
                "since the server's data changed during the import. Fix that and run it again to finish",
            )?;
        }
        let Counts { imported, existing, expired } = counts;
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

    fn read(&self, spool: &mut Spool, bad: &mut BadRows) -> Result<()> {
        let file = File::open(&self.file)?;
        let bar = progress("Reading", file.metadata()?.len())?;
        let mut records = Records::new(Lines::new(bar.wrap_read(file))?, self.kind)?;
        while let Some((line, record)) = records.read()? {
            match record.and_then(|record| self.kind.prepare(record)) {
                Ok(row) => spool.add(line, row)?,
                Err(cause) => bad.add(line, cause),
            }
        }
        Ok(())
    }

    /// A dry run goes on after a bad row, to find them all.
    fn send(&self, api: &Api, spool: &mut Spool, dry_run: bool, bad: &mut BadRows) -> Result<Counts> {
        let bar = progress(if dry_run { "Checking" } else { "Importing" }, spool.count()?)?;
        let mut counts = Counts::default();
        spool.in_batches(self.kind.batch_rows(), |batch| {
            let body = Fields::default().with("dry_run", Some(dry_run)).with("rows", Some(batch.rows));
            let report: Report = serde_json::from_value(api.post(&["imports", self.kind.name()], &body)?)?;
            counts.imported += report.imported;
            counts.existing += report.existing;
            counts.expired += report.expired;
            for Refused { index, cause } in report.bad_rows {
                bad.add(*batch.lines.get(index).context("the server refused a row that was not sent")?, cause);
            }
            bar.inc(batch.lines.len() as u64);
            Ok(dry_run || bad.is_empty())
        })?;
        Ok(counts)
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
