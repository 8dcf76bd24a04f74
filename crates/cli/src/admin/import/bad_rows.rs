//! The rows that stop an import.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde_json::{Value, json};

use crate::admin::Output;

const SHOWN: usize = 20;

/// Counts them all, and keeps the causes of the first few by line.
#[derive(Default)]
pub struct BadRows {
    first: BTreeMap<u32, String>,
    count: usize,
}

impl BadRows {
    pub fn add(&mut self, line: u32, cause: String) {
        self.count += 1;
        self.first.insert(line, cause);
        if self.first.len() > SHOWN {
            self.first.pop_last();
        }
    }

    pub fn merge(&mut self, others: Self) {
        self.count += others.count - others.first.len();
        others.first.into_iter().for_each(|(line, cause)| self.add(line, cause));
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Fails if there are any.
    pub fn refuse(&self, output: Output, consequence: &str) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        if output == Output::Json {
            let rows: Vec<Value> =
                self.first.iter().map(|(line, cause)| json!({"line": line, "cause": cause})).collect();
            output.either(&json!({"bad": self.count, "bad_rows": rows}), String::new)?;
        }
        let mut lines: Vec<String> = self.first.iter().map(|(line, cause)| format!("  line {line}: {cause}")).collect();
        if self.count > lines.len() {
            lines.push(format!("  and {} more", self.count - lines.len()));
        }
        let rows = if self.count == 1 { "row is" } else { "rows are" };
        bail!("{} {rows} bad, {consequence}:\n{}", self.count, lines.join("\n"))
    }
}
