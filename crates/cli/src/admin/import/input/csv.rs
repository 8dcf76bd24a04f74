//! CSV as databases, spreadsheets and people write it.

use anyhow::{Context, Result, anyhow, bail};
use csv_core::{ReadRecordResult, ReaderBuilder};
use serde_json::Value;

use super::super::place::Place;
use super::{LONGEST_ROW, Lines, Reader, Row};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// Titles, notes and `sep=` lines that may come before the header.
const LINES_BEFORE_HEADER: usize = 10;
const MOST_COLUMNS: usize = 20_000;

struct Header {
    text: String,
    names: Vec<String>,
    splitter: Splitter,
}

pub fn read(lines: &mut Lines, file: u32, reader: &mut dyn Reader) -> Result<()> {
    let mut header = find_header(lines, reader)?;
    reader.header(&header.names).with_context(|| format!("line {}", lines.number))?;
    while let Some(text) = lines.read_filled()? {
        if text == header.text {
            continue;
        }
        let line = lines.number;
        let cells = header.splitter.split(text, || lines.read()).with_context(|| format!("line {line}"))?;
        if cells.iter().any(|cell| !cell.is_empty()) {
            reader.row(Place::line(file, line), named(cells, &header.names))?;
        }
    }
    Ok(())
}

/// The header is the first line that names two columns, and the delimiter is the one between them.
/// Failing that, it is the first line if that names one.
fn find_header(lines: &mut Lines, reader: &dyn Reader) -> Result<Header> {
    let mut text = lines.read_filled()?.context("the file is empty")?;
    let next = lines.start.split(['\r', '\n']).filter(|line| !line.trim().is_empty()).skip(1);
    let is_below = next.take(LINES_BEFORE_HEADER).any(|line| as_header(line, 2, reader).is_some());
    let mut enough = if is_below { 2 } else { 1 };
    for _ in 0..=LINES_BEFORE_HEADER {
        if let Some(header) = as_header(&text, 2, reader).or_else(|| as_header(&text, enough, reader)) {
            return Ok(header);
        }
        let Some(next) = lines.read_filled()? else { break };
        (text, enough) = (next, 2);
    }
    bail!(
        "it has no header row: add one that names the columns, such as {}. JSON must start on the first line",
        reader.usual_header()
    )
}

fn as_header(text: &str, enough: usize, reader: &dyn Reader) -> Option<Header> {
    DELIMITERS.into_iter().find_map(|delimiter| {
        let mut splitter = Splitter::new(delimiter);
        let names = splitter.split(text.to_owned(), || Ok(None)).ok()?;
        let known = names.iter().filter(|name| reader.knows(name)).count();
        (known >= names.len().clamp(1, enough)).then(|| Header { text: text.to_owned(), names, splitter })
    })
}

fn named(cells: Vec<String>, names: &[String]) -> Result<Row<'_>, String> {
    let (found, named) = (cells.len(), names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
    if found < named || cells[named..].iter().any(|cell| !cell.is_empty()) {
        return Err(format!("it has {found} fields, but the header has {named}: check its separators and quotes"));
    }
    let mut fields = Vec::with_capacity(named);
    for (index, (mut cell, name)) in cells.into_iter().zip(names).enumerate() {
        // How databases export a null.
        if matches!(cell.as_str(), "NULL" | "\\N") {
            cell.clear();
        }
        // Data frames write their row numbers first, with no name.
        let is_unused = || cell.is_empty() || index == 0 && cell.parse::<u32>().is_ok();
        if !name.is_empty() {
            fields.push((name.into(), Value::from(without_formula(cell))));
        } else if !is_unused() {
            return Err(format!("column {} has a value but no name in the header", index + 1));
        }
    }
    Ok(Row { fields, is_csv: true })
}

/// `="007"` is how exports keep a spreadsheet from taking text for a number.
fn without_formula(cell: String) -> String {
    let text = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).map(str::to_owned);
    text.unwrap_or(cell)
}

/// Splits CSV records. It is fed whole lines, so that line numbers are exact.
struct Splitter {
    reader: csv_core::Reader,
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
