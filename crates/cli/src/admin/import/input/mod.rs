//! Reads CSV, JSON Lines or a JSON document of any size as rows of named values.
//!
//! No message here quotes a value: when columns are shifted, any of them can be a secret.

mod csv;
mod json;
mod lines;

use std::borrow::Cow;

use anyhow::{Result, bail};
use serde_json::Value;

pub use self::lines::{LONGEST_ROW, Lines};
use super::place::Place;

pub struct Row<'a> {
    /// In CSV every value is text, and a null is empty.
    pub fields: Vec<(Cow<'a, str>, Value)>,
    pub is_csv: bool,
}

/// What gives the rows their meaning.
pub trait Reader {
    /// Tells a header from the titles above it.
    fn knows(&self, column: &str) -> bool;

    fn usual_header(&self) -> &'static str;

    /// Whether a JSON object's member of this name is the list of rows.
    fn is_list(&self, name: &str) -> bool;

    /// Whether only a row has a member of this name. Then its lists are its own fields.
    fn marks_row(&self, name: &str) -> bool;

    fn header(&mut self, _names: &[String]) -> Result<()> {
        Ok(())
    }

    fn row(&mut self, place: Place, row: Result<Row<'_>, String>) -> Result<()>;

    /// The other members of an object that held the list.
    fn wrapper(&mut self, row: Row<'_>) -> Result<()>;
}

pub fn read(mut lines: Lines, file: u32, reader: &mut dyn Reader) -> Result<()> {
    let start = lines.start.trim_start();
    match start.chars().next() {
        Some('{') if json::is_one_row(start.split(['\r', '\n']).next().unwrap_or(start), reader) => {
            json::read_lines(&mut lines, file, reader)
        }
        Some('{' | '[') => json::read_document(&mut lines, file, reader),
        _ if start.starts_with("<?xml") => bail!("it is XML: export it as JSON or CSV"),
        _ => csv::read(&mut lines, file, reader),
    }
}

/// `Client ID`, `clientId` and `client_id` are one name.
pub fn key_of(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether it looks like the name of a column, and not like a secret.
pub fn is_safe_to_show(name: &str) -> bool {
    let is_word = |word: &str| {
        let capitals = word.chars().filter(|c| c.is_uppercase()).count();
        let is_letters = word.trim_end_matches(|c: char| c.is_ascii_digit()).chars().all(char::is_alphabetic);
        word.len() <= 20 && is_letters && (capitals <= 3 || !word.contains(char::is_lowercase))
    };
    name.len() <= 50 && name.split([' ', '_', '-', '.', ':', '[', ']']).all(is_word)
}
