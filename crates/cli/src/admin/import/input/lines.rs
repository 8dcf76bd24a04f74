//! The text of a file of any size, in UTF-8, UTF-16 or a stated encoding, and with any line ending.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, anyhow, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub const LONGEST_ROW: usize = 256 * 1024;

pub struct Lines {
    pub(super) text: BufReader<Box<dyn Read>>,
    /// The first part of the file, which tells its format.
    pub start: String,
    /// Another server may have stored U+FFFD in a name. In any other file it shows that an id may be damaged.
    pub allows_replacement_character: bool,
    after_carriage_return: bool,
    /// Of the line that was read last, from 1.
    pub(super) number: u32,
}

impl Lines {
    pub fn new(source: impl Read + 'static, stated: Option<&'static Encoding>) -> Result<Self> {
        let mut source = BufReader::new(source);
        let start = source.fill_buf()?;
        ensure!(!start.starts_with(b"\x1f\x8b"), "it is compressed: unpack it with gunzip");
        ensure!(!start.starts_with(b"PK\x03\x04"), "it is a workbook or a ZIP archive: save it as CSV, or unpack it");
        let unmarked = match start {
            [_, 0, ..] => UTF_16LE,
            [0, _, ..] => UTF_16BE,
            _ => stated.unwrap_or(UTF_8),
        };
        let (encoding, mark) = Encoding::for_bom(start).unwrap_or((unmarked, 0));
        source.consume(mark);
        let mut text: Box<dyn Read> = match encoding == UTF_8 {
            true => Box::new(source),
            false => Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source)),
        };
        let mut start = Vec::new();
        text.by_ref().take(LONGEST_ROW as u64 + 1).read_to_end(&mut start)?;
        Ok(Self {
            start: String::from_utf8_lossy(&start).replace('\u{feff}', ""),
            text: BufReader::new(Box::new(Cursor::new(start).chain(text))),
            allows_replacement_character: false,
            after_carriage_return: false,
            number: 0,
        })
    }

    /// Guessing a code page could change a subject.
    pub(super) fn decode(&self, bytes: Vec<u8>, line: u32) -> Result<String> {
        let text = String::from_utf8(bytes).map_err(|_| {
            anyhow!("line {line} is not UTF-8 or UTF-16 text: name its encoding, as in --encoding windows-1252")
        })?;
        ensure!(!text.contains('\0'), "line {line} holds a NUL character: remove it, or save the file as UTF-8 text");
        ensure!(
            self.allows_replacement_character || !text.contains('\u{fffd}'),
            "line {line} holds a character that was lost in a change of encoding (U+FFFD): export it again as UTF-8"
        );
        Ok(text)
    }

    /// The next line that holds more than spaces.
    pub(super) fn read_filled(&mut self) -> Result<Option<String>> {
        loop {
            match self.read()? {
                Some(line) if line.trim().is_empty() => {}
                other => return Ok(other),
            }
        }
    }

    pub(super) fn read(&mut self) -> Result<Option<String>> {
        if std::mem::take(&mut self.after_carriage_return) && self.text.fill_buf()?.starts_with(b"\n") {
            self.text.consume(1);
        }
        if self.text.fill_buf()?.is_empty() {
            return Ok(None);
        }
        self.number = self.number.saturating_add(1);
        let (mut bytes, number) = (Vec::new(), self.number);
        loop {
            let buffer = self.text.fill_buf()?;
            let end = buffer.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
            let (length, is_last) = (end.unwrap_or(buffer.len()), end.is_some() || buffer.is_empty());
            bytes.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.text.consume(length + usize::from(end.is_some()));
            ensure!(bytes.len() <= LONGEST_ROW, "line {number} is longer than 256 KiB: put each row on its own line");
            if is_last {
                break;
            }
        }
        let line = self.decode(bytes, number)?;
        // Files that were joined have a byte-order mark at the start of each. DOS ends one with Ctrl-Z.
        Ok(Some(line.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned()))
    }
}
