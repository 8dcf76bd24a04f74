//! The rows that stop an import.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, bail};
use serde_json::{Value, json};

use super::place::Place;
use crate::admin::Output;

const SHOWN: usize = 20;

/// Counts them all, and keeps the causes of the first few by line.
#[derive(Default)]
pub struct BadRows {
    first: BTreeMap<Place, String>,
    count: usize,
}

impl BadRows {
    pub fn add(&mut self, place: Place, cause: String) {
        self.count += 1;
        self.first.insert(place, cause);
        if self.first.len() > SHOWN {
            self.first.pop_last();
        }
    }

    pub fn merge(&mut self, others: Self) {
        self.count += others.count - others.first.len();
        others.first.into_iter().for_each(|(place, cause)| self.add(place, cause));
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Fails if there are any.
    pub fn refuse(&self, files: &[PathBuf], output: Output, consequence: &str) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        if output == Output::Json {
            let row = |(place, cause): (&Place, &String)| {
                let mut row = place.json(files);
                row["cause"] = cause.as_str().into();
                row
            };
            let rows: Vec<Value> = self.first.iter().map(row).collect();
            output.either(&json!({"bad": self.count, "bad_rows": rows}), String::new)?;
        }
        let mut lines: Vec<String> =
            self.first.iter().map(|(place, cause)| format!("  {}: {cause}", place.text(files))).collect();
        if self.count > lines.len() {
            lines.push(format!("  and {} more", self.count - lines.len()));
        }
        let rows = if self.count == 1 { "row is" } else { "rows are" };
        bail!("{} {rows} bad, {consequence}:\n{}", self.count, lines.join("\n"))
    }
}
