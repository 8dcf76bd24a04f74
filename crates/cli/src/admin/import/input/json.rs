//! JSON Lines, and documents that hold a list of rows. Only one row is in memory at a time.

use std::borrow::Cow;
use std::fmt;
use std::io::BufRead;

use anyhow::Result;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;

use super::super::place::Place;
use super::{Lines, Reader, Row};

/// A realm's roles, or a page in Django's dump, can be far larger than any row that is imported.
const LARGEST_MEMBER: usize = 16 << 20;

type Members = Vec<(Cow<'static, str>, Value)>;

/// Whether the first line is a row of JSON Lines.
pub fn is_one_row(line: &str, reader: &dyn Reader) -> bool {
    members(line).is_ok_and(|members| {
        is_row(&members, reader) || !members.iter().any(|(name, value)| value.is_array() && reader.is_list(name))
    })
}

fn is_row(members: &Members, reader: &dyn Reader) -> bool {
    members.iter().any(|(name, _)| reader.marks_row(name))
}

pub fn read_lines(lines: &mut Lines, file: u32, reader: &mut dyn Reader) -> Result<()> {
    while let Some(text) = lines.read_filled()? {
        let row = members(text.trim_end().trim_end_matches(','))
            .map(|fields| Row { fields, is_csv: false })
            .map_err(|error| format!("it is not one whole JSON object: see character {}", error.column()));
        reader.row(Place::line(file, lines.number), row)?;
    }
    Ok(())
}

/// Unlike a map, this keeps a name that is there twice, so that it can be refused.
fn members(text: &str) -> serde_json::Result<Members> {
    struct InOrder;
    impl<'de> Visitor<'de> for InOrder {
        type Value = Members;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Members, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    let members = parser.deserialize_map(InOrder)?;
    parser.end().map(|()| members)
}

pub fn read_document(lines: &mut Lines, file: u32, reader: &mut dyn Reader) -> Result<()> {
    let mut document = Document { lines, reader, file, line: 1, line_of_last_row: 1, rows: 0 };
    match document.read() {
        Err(error) if error.is::<NotJson>() => {
            let cause = "it is not one whole JSON object or list of them: check its brackets, commas and quotes";
            document.reader.row(Place::line(file, document.line), Err(cause.to_owned()))
        }
        other => other,
    }
}

#[derive(Debug, thiserror::Error)]
#[error("it is not JSON")]
struct NotJson;

/// Finds where each member of a row starts and ends, and leaves the parsing to `serde_json`.
struct Document<'a> {
    lines: &'a mut Lines,
    reader: &'a mut dyn Reader,
    file: u32,
    line: u32,
    line_of_last_row: u32,
    rows: u32,
}

impl Document<'_> {
    fn read(&mut self) -> Result<()> {
        while let Some(byte) = self.peek()? {
            if byte == b'[' { self.list(true) } else { self.object(true) }?;
        }
        Ok(())
    }

    fn list(&mut self, may_wrap: bool) -> Result<()> {
        self.expect(b'[')?;
        while !self.skip(b']')? {
            self.object(may_wrap)?;
            self.separator(b']')?;
        }
        Ok(())
    }

    fn object(&mut self, may_wrap: bool) -> Result<()> {
        self.expect(b'{')?;
        let (line, mut fields, mut list, mut is_whole) = (self.line, Members::new(), None, true);
        while !self.skip(b'}')? {
            let Some(Value::String(name)) = self.value()? else { return Err(NotJson.into()) };
            self.expect(b':')?;
            if may_wrap && self.peek()? == Some(b'[') && self.reader.is_list(&name) && !is_row(&fields, self.reader) {
                list = Some(name);
                self.list(false)?;
            } else if let Some(value) = self.value()? {
                fields.push((name.into(), value));
            } else {
                is_whole = false;
            }
            self.separator(b'}')?;
        }
        let row = Row { fields, is_csv: false };
        let row = match list {
            Some(_) if !is_row(&row.fields, self.reader) => return self.reader.wrapper(row),
            // Its items have been read as rows by now.
            Some(name) => Err(format!(
                "it is a row, but holds a list of rows too: rename {name}, or add --ignore-column {}",
                crate::terminal::quote(&name)
            )),
            None if is_whole => Ok(row),
            None => Err("it has a field of over 16 MiB".to_owned()),
        };
        self.rows = self.rows.saturating_add(1);
        let place = match line > std::mem::replace(&mut self.line_of_last_row, line) {
            true => Place::line(self.file, line),
            false => Place::item(self.file, self.rows),
        };
        self.reader.row(place, row)
    }

    /// `None` if it is too large to keep.
    fn value(&mut self) -> Result<Option<Value>> {
        self.peek()?;
        let (line, mut bytes) = (self.line, Vec::new());
        let (mut depth, mut is_quoted, mut is_escaped) = (0_usize, false, false);
        loop {
            let byte = *self.lines.text.fill_buf()?.first().ok_or(NotJson)?;
            match byte {
                b'\n' if is_quoted => return Err(NotJson.into()),
                _ if is_escaped => is_escaped = false,
                b'\\' => is_escaped = is_quoted,
                b'"' => is_quoted = !is_quoted,
                _ if is_quoted => {}
                b',' | b':' | b']' | b'}' | b'\n' if depth == 0 => break,
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => {}
            }
            self.advance(byte);
            if bytes.len() <= LARGEST_MEMBER {
                bytes.push(byte);
            }
        }
        if bytes.len() > LARGEST_MEMBER {
            return Ok(None);
        }
        Ok(Some(serde_json::from_str(&self.lines.decode(bytes, line)?).map_err(|_| NotJson)?))
    }

    fn separator(&mut self, end: u8) -> Result<()> {
        if self.peek()? == Some(end) { Ok(()) } else { self.expect(b',') }
    }

    fn expect(&mut self, byte: u8) -> Result<()> {
        if self.skip(byte)? { Ok(()) } else { Err(NotJson.into()) }
    }

    fn skip(&mut self, byte: u8) -> Result<bool> {
        let is_next = self.peek()? == Some(byte);
        if is_next {
            self.advance(byte);
        }
        Ok(is_next)
    }

    /// The next byte that means something. Files that were joined have byte-order marks, and DOS ends one with Ctrl-Z.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.lines.text.fill_buf()?.first().copied() {
                Some(byte @ (b' ' | b'\t' | b'\r' | b'\n' | 0xef | 0xbb | 0xbf | 0x1a)) => self.advance(byte),
                other => return Ok(other),
            }
        }
    }

    fn advance(&mut self, byte: u8) {
        self.line = self.line.saturating_add((byte == b'\n').into());
        self.lines.text.consume(1);
    }
}
