//! Reads files and variables as people really write them.

use std::env::{self, VarError};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use secrecy::SecretString;

use crate::failure::usage;

/// The variable that the server and the admin commands share.
pub const ADMIN_TOKEN: &str = "TOKENWHEEL_ADMIN_TOKEN";
const LARGEST_FILE: u64 = 1 << 20;

/// A secret, and the variable or file that held it, for error messages.
pub struct Secret {
    pub text: SecretString,
    pub source: String,
}

impl Secret {
    /// From the variable `name`, or from the file that `name` with `_FILE` added points to.
    pub fn from_environment(name: &str) -> Result<Option<Self>> {
        let file_name = format!("{name}_FILE");
        let (text, source) = match (variable(name)?, variable(&file_name)?) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => return Err(usage(format!("{name} and {file_name} are both set: unset one"))),
            (Some(text), None) => (text, name.to_owned()),
            // The path is not shown, since it may be the secret itself in the wrong variable.
            (None, Some(path)) => {
                let source = format!("the file that {file_name} names");
                (read_file(path.as_ref()).with_context(|| format!("cannot read {source}"))?, source)
            }
        };
        Ok(Some(Self { text: text.trim().into(), source }))
    }

    /// `None` if there is no such file.
    pub fn from_file(path: &Path) -> Result<Option<Self>> {
        Ok(read_if_present(path)?.map(|text| Self { text: text.trim().into(), source: path.display().to_string() }))
    }
}

/// An empty variable counts as unset, because that is what Compose and CI systems pass for one.
pub fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Ok(text) => Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => Err(usage(format!("{name} is not valid UTF-8"))),
    }
}

/// A secret that is being set: typed twice without echo at a terminal, or else one line of standard input.
/// Spaces are part of it.
pub fn new_secret(label: &str) -> Result<String> {
    let first = secret(label)?;
    ensure!(
        !io::stdin().is_terminal() || first == secret(&format!("{label} again"))?,
        "the two entries differ; nothing was changed"
    );
    Ok(first)
}

/// Typed without echo at a terminal, or else one line of standard input.
pub fn secret(label: &str) -> Result<String> {
    let what = label.to_lowercase();
    let secret = if io::stdin().is_terminal() {
        rpassword::prompt_password(format!("{label}: ")).with_context(|| format!("cannot read the {what}"))?
    } else {
        read_text(io::stdin()).context("cannot read standard input")?.trim_end_matches('\n').to_owned()
    };
    if secret.is_empty() || secret.contains('\n') {
        return Err(usage(format!("the {what} must be one line, and not empty")));
    }
    Ok(secret)
}

pub fn read_if_present(path: &Path) -> Result<Option<String>> {
    let read = || path.try_exists()?.then(|| read_file(path)).transpose();
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub fn read_file(path: &Path) -> Result<String> {
    read_text(File::open(path)?)
}

pub fn read_text(source: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    source.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= LARGEST_FILE, "it is larger than 1 MiB");
    decode(&bytes)
}

/// UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.
fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [_, 0, ..] => (UTF_16LE, 0),
        [0, _, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) {
        Some(text) if !text.contains('\0') => {
            Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
        }
        _ => bail!("it is not UTF-8 or UTF-16 text: save it as UTF-8"),
    }
}
