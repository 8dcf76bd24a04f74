//! The request and the answer that all imports share.

use axum::extract::{FromRequest, Request};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use tokenwheel_core::Invalid;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{Import, ImportOutcome};
use utoipa::ToSchema;

use crate::access::Actor;
use crate::input::{Fields, parse, read_large_body};

/// Rows stay text until they have been counted, since 2 MiB of tiny ones would take hundreds of megabytes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Sent<'a> {
    #[serde(borrow)]
    rows: Vec<&'a RawValue>,
    dry_run: Option<bool>,
}

pub(super) struct Batch<T, const MOST: usize> {
    pub(super) rows: Vec<T>,
    dry_run: bool,
}

impl<T: DeserializeOwned, const MOST: usize> FromRequest<App> for Batch<T, MOST> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let body = read_large_body(request, app).await?;
        let Sent { rows, dry_run } = parse(&body, "")?;
        Invalid::unless(rows.len() <= MOST, &format!("rows must hold at most {MOST} rows"))?;
        let rows = rows.iter().enumerate().map(|(index, row)| {
            // The slower way names the field at fault.
            serde_json::from_str(row.get()).or_else(|_| parse(row.get().as_bytes(), &format!("rows[{index}]")))
        });
        Ok(Self { rows: rows.collect::<Result<_, _>>()?, dry_run: dry_run == Some(true) })
    }
}

#[derive(Default, Serialize, ToSchema)]
pub(super) struct ImportReport {
    /// True if nothing was written: a dry run was asked for, or a row is bad.
    dry_run: bool,
    imported: usize,
    /// Rows that were here already, and were left alone.
    existing: usize,
    /// Tokens that were skipped because they have expired.
    expired: usize,
    bad_rows: Vec<BadRow>,
}

#[derive(Serialize, ToSchema)]
struct BadRow {
    /// Its place in `rows`, from 0.
    index: usize,
    cause: String,
}

/// A batch between the checks that need no database and those of the store.
pub(super) struct CheckedBatch {
    pub(super) import: Import,
    /// The place in the batch of each row that goes on to the store.
    kept: Vec<usize>,
    bad_rows: Vec<BadRow>,
}

impl CheckedBatch {
    pub(super) fn new<T, const MOST: usize>(batch: &Batch<T, MOST>, actor: Actor, now: Timestamp) -> Self {
        let import = Import { actor: actor.name, dry_run: batch.dry_run, now };
        Self { import, kept: Vec::new(), bad_rows: Vec::new() }
    }

    /// The good rows. A bad one makes this a dry run, which still finds the faults of the others.
    pub(super) fn keep<T>(&mut self, rows: impl Iterator<Item = Result<T, Invalid>>) -> Vec<T> {
        let mut good = Vec::new();
        for (index, row) in rows.enumerate() {
            match row {
                Ok(row) => {
                    self.kept.push(index);
                    good.push(row);
                }
                Err(Invalid(cause)) => self.bad_rows.push(BadRow { index, cause }),
            }
        }
        self.import.dry_run |= !self.bad_rows.is_empty();
        good
    }

    pub(super) fn report(self, outcomes: Vec<ImportOutcome>) -> ImportReport {
        let mut report = ImportReport { bad_rows: self.bad_rows, ..ImportReport::default() };
        for (index, outcome) in self.kept.into_iter().zip(outcomes) {
            match outcome {
                ImportOutcome::New => report.imported += 1,
                ImportOutcome::Existing => report.existing += 1,
                ImportOutcome::Expired => report.expired += 1,
                ImportOutcome::Bad(Invalid(cause)) => report.bad_rows.push(BadRow { index, cause }),
            }
        }
        report.bad_rows.sort_by_key(|row| row.index);
        report.dry_run = self.import.dry_run || !report.bad_rows.is_empty();
        report
    }
}

/// Hides what `cause` quotes from `row`: when columns are shifted, any value can be a secret.
pub(super) fn without_values(cause: String, row: &Fields) -> Invalid {
    Invalid(row.values().fold(cause, hide))
}

fn hide(cause: String, value: &Value) -> String {
    let text = match value {
        Value::Array(items) => return items.iter().fold(cause, hide),
        Value::Object(members) => return members.values().fold(cause, hide),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    let quoted = [format!("{text:?}"), format!("`{text}`"), format!("'{text}'")];
    quoted.iter().fold(cause, |cause, quoted| cause.replace(quoted, "***"))
}
