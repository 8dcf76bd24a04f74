//! What an import left out, and which way it read what could be read in two.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::terminal::escape;

const NAMES_SHOWN: usize = 5;
const NAMES_KEPT: usize = 10_000;
/// A file could have other fields in every row.
const MOST_REMARKS: usize = 100;

#[derive(Default)]
pub struct Remarks {
    left_out: BTreeMap<String, Rows>,
    notes: BTreeMap<String, u64>,
}

#[derive(Default)]
struct Rows {
    count: u64,
    names: Vec<String>,
}

impl Remarks {
    /// `name` is the user or app that loses it.
    pub fn leave_out(&mut self, what: &str, name: Option<&str>) {
        let is_one_too_many = self.left_out.len() >= MOST_REMARKS && !self.left_out.contains_key(what);
        let what = if is_one_too_many && what.starts_with("the ") { "other fields" } else { what };
        let rows = self.left_out.entry(what.to_owned()).or_default();
        if name.is_none() || name != rows.names.last().map(String::as_str) {
            rows.count += 1;
            rows.names.extend(name.filter(|_| rows.names.len() < NAMES_KEPT).map(str::to_owned));
        }
    }

    pub fn note(&mut self, what: &str) {
        *self.notes.entry(what.to_owned()).or_default() += 1;
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let rows = |count: u64| if count == 1 { "1 row".to_owned() } else { format!("{count} rows") };
        self.notes.iter().map(move |(what, count)| escape(&format!("Note, for {}: {what}.", rows(*count))))
    }

    pub fn left_out_json(&self) -> Option<Value> {
        let entry = |(what, rows): (&String, &Rows)| json!({"what": what, "count": rows.count, "names": rows.names});
        (!self.left_out.is_empty()).then(|| self.left_out.iter().map(entry).collect())
    }

    pub fn left_out_text(&self) -> String {
        let line = |(what, Rows { count, names }): (&String, &Rows)| {
            let shown = names[..names.len().min(NAMES_SHOWN)].join(", ");
            let names = match names.len() {
                0 => String::new(),
                1..=NAMES_SHOWN => format!(": {shown}"),
                _ => format!(": {shown} and more, which --json lists"),
            };
            format!("\n{count:>7}  {}", escape(&format!("{what}{names}")))
        };
        let heading = if self.left_out.is_empty() { "" } else { "\nLeft out:" };
        std::iter::once(heading.to_owned()).chain(self.left_out.iter().map(line)).collect()
    }
}
