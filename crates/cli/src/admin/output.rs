//! Prints the API's answers. Standard output gets the result; remarks go to standard error.

use anyhow::Result;
use serde_json::Value;

use crate::table;
use crate::terminal::{self, is_command};

/// A cell sums up more than this many nested records or, in a list, array items.
const MOST_IN_A_CELL: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Tables,
    Json,
}

impl Output {
    /// Every field, with those in `first` at the top.
    pub fn item(self, item: &Value, first: &[&str]) -> Result<()> {
        let mut fields: Vec<_> = item.as_object().into_iter().flatten().collect();
        fields.sort_by_key(|(name, _)| first.iter().position(|first| first == name).unwrap_or(usize::MAX));
        self.either(item, || table::render(fields.into_iter().map(|(name, value)| vec![name.clone(), cell(value)])))
    }

    /// An item whose field `secret`, if it has one, is shown this once.
    pub fn item_with_secret(self, item: &Value, first: &[&str], secret: &str) -> Result<()> {
        self.item(item, first)?;
        if self == Self::Tables && item[secret].is_string() {
            terminal::note(&format!("\nSave the {secret} now: it is not shown again."));
        }
        Ok(())
    }

    pub fn list(self, items: Vec<Value>, columns: &[&str]) -> Result<()> {
        let items = Value::from(items);
        self.either(&items, || {
            let row = |item: &Value| columns.iter().map(|&name| short_cell(&item[name])).collect();
            let heading = columns.iter().map(|name| name.to_uppercase()).collect();
            table::render(std::iter::once(heading).chain(items.as_array().into_iter().flatten().map(row)))
        })
    }

    pub fn either(self, json: &Value, text: impl FnOnce() -> String) -> Result<()> {
        terminal::print(&match self {
            Self::Tables => text(),
            Self::Json => safe_json(json),
        })
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        Value::Array(items) if !items.is_empty() => items.iter().map(cell).collect::<Vec<_>>().join(" "),
        Value::Object(members) if members.len() > MOST_IN_A_CELL && members.values().all(Value::is_object) => {
            format!("{} entries: see --json", members.len())
        }
        other => other.to_string(),
    }
}

fn short_cell(value: &Value) -> String {
    match value.as_array().map(Vec::as_slice) {
        Some([first, rest @ ..]) if rest.len() >= MOST_IN_A_CELL => format!("{} and {} more", cell(first), rest.len()),
        _ => cell(value),
    }
}

/// JSON must escape only the ASCII controls, but a terminal obeys more.
fn safe_json(value: &Value) -> String {
    let mut safe = String::new();
    for c in format!("{value:#}").chars() {
        if c != '\n' && is_command(c) {
            safe.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            safe.push(c);
        }
    }
    safe
}
