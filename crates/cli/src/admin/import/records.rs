//! CSV and JSON Lines as records whose fields have the API's names and types.
//!
//! No message here quotes a value: when columns are shifted, any of them can be a secret.

use anyhow::{Context, Result, anyhow, bail, ensure};
use csv_core::{ReadRecordResult, Reader, ReaderBuilder};
use serde_json::{Map, Value};

use super::kind::{Kind, is_placeholder};
use super::lines::{LONGEST_ROW, Lines};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// Titles, notes and `sep=` lines that may come before the header.
const LINES_BEFORE_HEADER: usize = 10;
const MOST_COLUMNS: usize = 20_000;

pub type Record = Map<String, Value>;

pub struct Records {
    lines: Lines,
    columns: Vec<Column>,
    format: Format,
}

enum Format {
    JsonLines {
        first: Option<String>,
    },
    /// `header` has the index in `columns` of each column that has a name.
    Csv {
        splitter: Box<Splitter>,
        header: Vec<Option<usize>>,
        header_text: String,
    },
}

struct Column {
    name: String,
    key: String,
    /// A value of the column's type.
    example: Value,
}

impl Records {
    pub fn new(mut lines: Lines, kind: Kind) -> Result<Self> {
        let columns: Vec<Column> =
            kind.columns().into_iter().map(|(name, example)| Column { key: key_of(&name), name, example }).collect();
        let first = lines.read_filled()?.context("the file is empty")?;
        let format = match first.trim_start().chars().next() {
            Some('{') if first.trim() != "{" => Format::JsonLines { first: Some(first) },
            Some('{' | '[') => bail!("it is one JSON document, not JSON Lines: convert it with jq -c '.[]'"),
            _ => find_header(&mut lines, first, &columns, kind)?,
        };
        Ok(Self { lines, columns, format })
    }

    /// The line on which the next record starts, and the record or what is wrong with it.
    pub fn read(&mut self) -> Result<Option<(u32, Result<Record, String>)>> {
        loop {
            let first = if let Format::JsonLines { first } = &mut self.format { first.take() } else { None };
            let Some(text) = first.map_or_else(|| self.lines.read_filled(), |text| Ok(Some(text)))? else {
                return Ok(None);
            };
            let line = self.lines.number;
            let Format::Csv { splitter, header, header_text } = &mut self.format else {
                return Ok(Some((line, from_json(&text, &self.columns))));
            };
            if text == *header_text {
                continue;
            }
            let cells = splitter.split(text, || self.lines.read()).with_context(|| format!("line {line}"))?;
            if cells.iter().any(|cell| !cell.is_empty()) {
                return Ok(Some((line, from_cells(cells, header, &self.columns))));
            }
        }
    }
}

/// The header is the first line that names two columns, and the delimiter is the one between them.
fn find_header(lines: &mut Lines, mut text: String, columns: &[Column], kind: Kind) -> Result<Format> {
    for _ in 0..=LINES_BEFORE_HEADER {
        for delimiter in DELIMITERS {
            let mut splitter = Box::new(Splitter::new(delimiter));
            let names = splitter.split(text.clone(), || Ok(None)).unwrap_or_default();
            let header: Vec<Option<usize>> = names.iter().map(|name| position(columns, name)).collect();
            if header.iter().flatten().count() >= names.len().clamp(1, 2) {
                check_header(&names, &header, columns, kind).with_context(|| format!("line {}", lines.number))?;
                return Ok(Format::Csv { splitter, header, header_text: text });
            }
        }
        let Some(next) = lines.read_filled()? else { break };
        text = next;
    }
    bail!(
        "it has no header row: add one that names the columns, such as {}. JSON Lines must start on the first line",
        kind.usual_header()
    )
}

fn check_header(names: &[String], header: &[Option<usize>], columns: &[Column], kind: Kind) -> Result<()> {
    for (place, (name, column)) in names.iter().zip(header).enumerate() {
        match column {
            // Ignoring a column such as `revoked` or `expiry` would bring dead tokens back.
            None => ensure!(name.is_empty(), "column {}{} is unknown: rename or remove it", place + 1, shown(name)),
            Some(index) => ensure!(!header[..place].contains(column), "{} is there twice", columns[*index].name),
        }
    }
    let has = |name: &&str| header.iter().flatten().any(|index| columns[*index].name == *name);
    match kind.required_columns().iter().find(|choices| !choices.iter().any(has)) {
        Some(choices) => bail!("the header lacks the column {}", choices.join(" or ")),
        None => Ok(()),
    }
}

fn from_cells(cells: Vec<String>, header: &[Option<usize>], columns: &[Column]) -> Result<Record, String> {
    let (found, named) = (cells.len(), header.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
    if found < named || cells[named..].iter().any(|cell| !cell.is_empty()) {
        return Err(format!("it has {found} fields, but the header has {named}: check its separators and quotes"));
    }
    let mut record = Record::new();
    for (place, (cell, column)) in cells.into_iter().zip(header).enumerate() {
        match column {
            // How databases export a null.
            _ if matches!(cell.as_str(), "" | "NULL" | "\\N") => {}
            Some(index) => {
                check_id_cell(&columns[*index].name, &cell)?;
                columns[*index].put(cell.into(), &mut record)?;
            }
            None => return Err(format!("column {} has a value but no name in the header", place + 1)),
        }
    }
    Ok(record)
}

/// A user's id that an export has changed would silently give their tokens to somebody else.
fn check_id_cell(column: &str, cell: &str) -> Result<(), String> {
    let fault = match column {
        "subject" | "id" if is_placeholder(cell) => "a placeholder",
        "subject" | "id" if whole_number(cell).is_some() => "a number to which an export has added .0",
        _ => return Ok(()),
    };
    Err(format!("{column} looks like {fault}: correct it, or use JSON Lines if that really is the id"))
}

/// As data frames write an integer in a column that has gaps. `3.000` could be three thousand.
fn whole_number(text: &str) -> Option<u64> {
    text.strip_suffix(".0")?.parse().ok()
}

fn from_json(text: &str, columns: &[Column]) -> Result<Record, String> {
    let members: Record = serde_json::from_str(text)
        .map_err(|error| format!("it is not one whole JSON object: see character {}", error.column()))?;
    // As in a header. Importing again cannot add a scope that was forgotten.
    let scope = position(columns, "scope");
    if scope.is_some() && !members.keys().any(|name| position(columns, name) == scope) {
        return Err("scope is missing: write \"\" for none".to_owned());
    }
    let mut record = Record::new();
    for (name, value) in members {
        let unknown = || format!("a field{} is unknown: rename or remove it", shown(&name));
        columns[position(columns, &name).ok_or_else(unknown)?].put(value, &mut record)?;
    }
    Ok(record)
}

impl Column {
    /// Adds `value` in this column's type, unless it is empty.
    fn put(&self, value: Value, record: &mut Record) -> Result<(), String> {
        let name = &self.name;
        let value = match (value, &self.example) {
            // For a lifetime, null means no limit.
            (Value::Null, _) if !name.ends_with("_ttl") => return Ok(()),
            (Value::String(text), _) if text.trim().is_empty() => return Ok(()),
            (Value::String(text), Value::String(_)) if text.trim().len() == text.len() => text.into(),
            (Value::String(text), _) => self.parse(text.trim())?,
            (Value::Number(number), Value::String(_)) if !number.is_f64() || name == "expires_at" => {
                number.to_string().into()
            }
            (Value::Array(names), _) if name == "scope" => {
                let names: Option<Vec<&str>> = names.iter().map(Value::as_str).collect();
                names.ok_or("scope must be text, or a list of names")?.join(" ").into()
            }
            (_, Value::String(_)) => return Err(format!("{name} must be text")),
            (value, _) => value,
        };
        record.insert(name.clone(), value).map_or(Ok(()), |_| Err(format!("{name} is there twice")))
    }

    fn parse(&self, text: &str) -> Result<Value, String> {
        Ok(match &self.example {
            Value::String(_) => text.into(),
            Value::Bool(_) => match text.to_lowercase().as_str() {
                "true" | "t" | "yes" | "y" | "1" => true.into(),
                "false" | "f" | "no" | "n" | "0" => false.into(),
                _ => return Err(format!("{} must be true or false", self.name)),
            },
            // Split as other lists are, "Domain Admins" would make its user one of the "Admins".
            Value::Array(_) if self.name.ends_with("groups") && !text.starts_with('[') && is_unclear_list(text) => {
                return Err(format!(
                    r#"{} may be one name or several: write it as JSON, such as ["a", "b"]"#,
                    self.name
                ));
            }
            Value::Array(_) if !text.starts_with('[') => text.split_whitespace().collect(),
            _ => whole_number(text)
                .map_or_else(|| serde_json::from_str(text).unwrap_or_else(|_| text.into()), Value::from),
        })
    }
}

fn is_unclear_list(text: &str) -> bool {
    text.contains([',', ';', '|', '{']) || text.contains(' ') && text.contains(char::is_uppercase)
}

fn position(columns: &[Column], name: &str) -> Option<usize> {
    columns.iter().position(|column| column.name == name).or_else(|| {
        let key = key_of(name);
        columns.iter().position(|column| column.key == key)
    })
}

/// `Client ID`, `clientId` and `client_id` are one name.
fn key_of(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The name of a column, if it looks like one and not like a secret.
fn shown(name: &str) -> String {
    let is_words = name.len() <= 20 && name.chars().all(|c| c.is_ascii_alphabetic() || " _".contains(c));
    if is_words { format!(" ({name})") } else { String::new() }
}

/// Splits CSV records. It is fed whole lines, so that line numbers are exact.
struct Splitter {
    reader: Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    fn new(delimiter: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).build();
        Self { reader, bytes: vec![0; LONGEST_ROW + 1], ends: vec![0; MOST_COLUMNS] }
    }

    /// `more` gives the following lines, for a line break between quotes.
    fn split(&mut self, mut line: String, mut more: impl FnMut() -> Result<Option<String>>) -> Result<Vec<String>> {
        let unclosed = || anyhow!("a quote is never closed, or the row is too long");
        let (mut length, mut count) = (0, 0);
        loop {
            line.push('\n');
            let (result, _, written, ended) =
                self.reader.read_record(line.as_bytes(), &mut self.bytes[length..], &mut self.ends[count..]);
            (length, count) = (length + written, count + ended);
            match result {
                ReadRecordResult::Record => break,
                ReadRecordResult::InputEmpty => line = more()?.ok_or_else(unclosed)?,
                _ => return Err(unclosed()),
            }
        }
        let mut start = 0;
        let cell = |&end: &usize| {
            let text = String::from_utf8_lossy(&self.bytes[std::mem::replace(&mut start, end)..end]);
            // After a space, the reader takes quotes for part of the value.
            let spaced = text.strip_prefix(' ').and_then(|text| text.trim().strip_prefix('"')?.strip_suffix('"'));
            spaced.unwrap_or(&text).trim().to_owned()
        };
        Ok(self.ends[..count].iter().map(cell).collect())
    }
}
