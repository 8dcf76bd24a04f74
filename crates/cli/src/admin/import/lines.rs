//! The lines of a file of any size, in UTF-8 or UTF-16 and with any line ending.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub const LONGEST_ROW: usize = 256 * 1024;

pub struct Lines {
    text: BufReader<Box<dyn Read>>,
    after_carriage_return: bool,
    /// Of the line that was read last, from 1.
    pub number: u32,
}

impl Lines {
    pub fn new(source: impl Read + 'static) -> Result<Self> {
        let mut source = BufReader::new(source);
        let start = source.fill_buf()?;
        let unmarked = match start {
            [_, 0, ..] => UTF_16LE,
            [0, _, ..] => UTF_16BE,
            _ => UTF_8,
        };
        let encoding = Encoding::for_bom(start).map_or(unmarked, |(encoding, _)| encoding);
        let text: Box<dyn Read> = Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source));
        Ok(Self { text: BufReader::new(text), after_carriage_return: false, number: 0 })
    }

    /// The next line that holds more than spaces.
    pub fn read_filled(&mut self) -> Result<Option<String>> {
        loop {
            match self.read()? {
                Some(line) if line.trim().is_empty() => {}
                other => return Ok(other),
            }
        }
    }

    pub fn read(&mut self) -> Result<Option<String>> {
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
        let line = String::from_utf8(bytes)?;
        // The decoder puts U+FFFD for what it cannot read. Guessing a code page could change a subject.
        ensure!(
            !line.contains('\u{fffd}') && !line.contains('\0'),
            "line {number} is not UTF-8 or UTF-16 text: save the file as UTF-8"
        );
        // Files that were joined have a byte-order mark at the start of each. DOS ends one with Ctrl-Z.
        Ok(Some(line.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned()))
    }
}
