//! `tokenwheel admin import`: reads and checks the whole file, and only then writes it in batches.

mod bad_rows;
mod dates;
mod input;
mod intake;
mod kind;
mod place;
mod plain;
mod remarks;
mod sources;
mod spool;
mod status;
mod wrapper;

use std::fs::File;
use std::path::PathBuf;
use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Deserialize;
use serde_json::json;

use self::bad_rows::BadRows;
use self::dates::DateOrder;
use self::input::{Lines, Reader, key_of};
use self::intake::Intake;
use self::kind::Kind;
use self::plain::Plain;
use self::remarks::Remarks;
use self::sources::{Export, Source};
use self::spool::{Batch, Spool};
use self::status::Switch;
use super::Output;
use super::api::Api;
use super::fields::Fields;
use crate::failure::usage;
use crate::terminal;

const UNFINISHED: &str = "the import was interrupted. Run the same command again to finish it";
/// What shells report for a command that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

#[derive(Args)]
pub struct Command {
    /// What the file holds
    #[arg(value_enum)]
    kind: Kind,
    /// CSV with a header row, JSON or JSON Lines. Several files are one import
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The server whose own export this is
    #[arg(long, value_enum, value_name = "SERVER")]
    from: Option<Source>,
    /// The encoding, such as windows-1252, if it is not UTF-8 or UTF-16
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// How to read a date such as 01/02/2030
    #[arg(long, value_enum, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// A column to leave out. Repeat it for more
    #[arg(long, value_name = "NAME", value_parser = parse_ignored_column)]
    ignore_column: Vec<String>,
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
    pub fn run(mut self, api: &Api, output: Output) -> Result<()> {
        if let Some(source) = self.from.filter(|source| !source.exports(self.kind)) {
            let (source, kind) = (source.name(), self.kind.name());
            return Err(usage(format!("--from {source} reads no {kind}: give a file with our own columns")));
        }
        self.open_folders()?;
        let (mut spool, mut remarks, mut recognised) = (Spool::new()?, Remarks::default(), None);
        let checked = self.check(api, &mut spool, &mut remarks, &mut recognised, output);
        let (mut tally, duplicates) = match recognised.filter(|source| Some(*source) != self.from) {
            Some(source) if source.exports(self.kind) => {
                checked.with_context(|| format!("this looks like an export to read with --from {}", source.name()))?
            }
            _ => checked?,
        };

        if !self.dry_run && tally.imported > 0 {
            explain_ctrl_c()?;
            tally = self.send_all(api, &mut spool, false).context(UNFINISHED)?;
            tally.bad.refuse(
                &self.files,
                output,
                "since the server's data changed during the import. Fix that and run it again to finish",
            )?;
        }
        let Tally { imported, existing, expired, .. } = tally;
        let mut summary = json!({
            "dry_run": self.dry_run,
            "imported": imported,
            "existing": existing,
            "expired": expired,
            "duplicates": duplicates,
        });
        if let Some(left_out) = remarks.left_out_json() {
            summary["left_out"] = left_out;
        }
        remarks.notes().for_each(|note| terminal::note(&note));
        if self.from == Some(Source::Keycloak) && imported + existing == 0 {
            terminal::note("Note: Keycloak writes a realm and its users to separate files. Give the whole folder.");
        }
        output.either(&summary, || {
            let verb = if self.dry_run { "Would import" } else { "Imported" };
            let noun = if imported == 1 { self.kind.name().trim_end_matches('s') } else { self.kind.name() };
            let skipped = [(existing, "already here"), (expired, "expired"), (duplicates, "repeated in the file")];
            let skipped = skipped.iter().filter(|(count, _)| *count > 0);
            let skipped: Vec<String> = skipped.map(|(count, why)| format!(" Skipped {count} {why}.")).collect();
            format!("{verb} {imported} {noun}.{}{}", skipped.concat(), remarks.left_out_text())
        })
    }

    fn ignores(&self, column: &str) -> bool {
        !self.ignore_column.is_empty() && self.ignore_column.contains(&key_of(column))
    }

    /// Keycloak writes a file for every 50 users.
    fn open_folders(&mut self) -> Result<()> {
        for path in std::mem::take(&mut self.files) {
            if self.from != Some(Source::Keycloak) || !path.is_dir() {
                ensure!(!path.is_dir(), "{} is a folder: name its files, or add --from keycloak", path.display());
                self.files.push(path);
                continue;
            }
            let files = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            let mut files: Vec<PathBuf> = files.with_context(|| format!("cannot read {}", path.display()))?;
            files.retain(|file| file.extension().is_some_and(|extension| extension == "json"));
            ensure!(!files.is_empty(), "{} holds no JSON file", path.display());
            files.sort();
            self.files.extend(files);
        }
        Ok(())
    }

    /// Fails if any row is bad. Gives what an import would do, and the number of repeated rows.
    fn check(
        &self,
        api: &Api,
        spool: &mut Spool,
        remarks: &mut Remarks,
        recognised: &mut Option<Source>,
        output: Output,
    ) -> Result<(Tally, u64)> {
        let mut bad = BadRows::default();
        // The server checks one batch while the next is read.
        let mut tally = std::thread::scope(|scope| -> Result<Tally> {
            let (checker, batches) = sync_channel(0);
            let checking = scope.spawn(move || -> Result<Tally> {
                let mut tally = Tally::default();
                batches.into_iter().try_for_each(|batch| self.send(api, batch, true, &mut tally))?;
                Ok(tally)
            });
            let (kind, date_order, batch) = (self.kind, self.date_order, Batch::default());
            let intake = Intake { kind, date_order, spool, bad: &mut bad, remarks, batch, checker };
            let read = self.read(api, intake, recognised);
            let checked = checking.join().map_err(|_| anyhow!("cannot check the rows"))?;
            // The files are not at fault if the server cannot be asked.
            let tally = checked.inspect_err(|_| *recognised = None)?;
            read.map(|()| tally)
        })?;
        let rows_read = spool.count()?;
        let duplicates = spool.drop_repeats(&self.files, &mut bad)?;
        if spool.count()? < rows_read {
            // The server has counted the repeats too.
            tally = self.send_all(api, spool, true)?;
        }
        bad.merge(std::mem::take(&mut tally.bad));
        bad.refuse(&self.files, output, "so nothing was imported")?;
        Ok((tally, duplicates))
    }

    fn read(&self, api: &Api, mut intake: Intake<'_>, recognised: &mut Option<Source>) -> Result<()> {
        match self.from {
            None => self.read_files(&mut Plain::new(self, api, &mut intake), recognised)?,
            Some(source) => {
                let mut export = Export::new(source, self, &mut intake)?;
                self.read_files(&mut export, recognised)?;
                export.finish()?;
            }
        }
        intake.finish()
    }

    fn read_files(&self, reader: &mut dyn Reader, recognised: &mut Option<Source>) -> Result<()> {
        let bytes = self.files.iter().filter_map(|path| Some(path.metadata().ok()?.len())).sum();
        let bar = progress("Checking", bytes)?;
        for (index, path) in (0..).zip(&self.files) {
            let mut read = || {
                let mut lines = Lines::new(bar.wrap_read(File::open(path)?), self.encoding)?;
                lines.allows_replacement_character = self.from.is_some();
                let source = Source::of_file(&lines.start, self.from);
                // The wrong reader would find the names, and lose the passwords for good.
                if let Some((_, source)) = self.from.zip(source).filter(|(stated, source)| stated != source) {
                    bail!("it looks like another server's export: try --from {}", source.name());
                }
                *recognised = recognised.or(source);
                input::read(lines, index, reader)
            };
            read().with_context(|| format!("cannot import {}", path.display()))?;
        }
        Ok(())
    }

    /// A dry run goes on after a bad row, to find them all.
    fn send_all(&self, api: &Api, spool: &mut Spool, dry_run: bool) -> Result<Tally> {
        let bar = progress(if dry_run { "Checking" } else { "Importing" }, spool.count()?)?;
        let mut tally = Tally::default();
        spool.in_batches(self.kind.batch_rows(), |batch| {
            let rows = batch.places.len() as u64;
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
            tally.bad.add(*batch.places.get(index).context("the server refused a row that was not sent")?, cause);
        }
        Ok(())
    }
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("give a name such as windows-1252, latin2 or shift_jis")
}

fn parse_ignored_column(name: &str) -> Result<String, &'static str> {
    let key = key_of(name);
    match key == "expiresat" || Switch::named(name).is_some_and(|switch| switch != Switch::Word) {
        true => Err("that column switches rows off, so it is always read"),
        false => Ok(key),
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
