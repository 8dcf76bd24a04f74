//! Error messages and exit codes.

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::terminal;

/// An error with an exit code of its own. Any other exits with 1.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Usage(String),
    /// Trying again later may work.
    #[error("{0}")]
    Temporary(String),
    #[error("{0}")]
    LogInAgain(String),
    /// Or the key is wrong.
    #[error("{0}")]
    VaultLocked(String),
}

const USAGE: u8 = 2;
const LOG_IN_AGAIN: u8 = 3;
const TEMPORARY: u8 = 4;
const VAULT_LOCKED: u8 = 5;

pub fn usage(message: impl Into<String>) -> anyhow::Error {
    Failure::Usage(message.into()).into()
}

pub fn temporary(message: impl Into<String>) -> anyhow::Error {
    Failure::Temporary(message.into()).into()
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    let lines: Vec<_> = without_passwords(&format!("{error:#}")).split('\n').map(terminal::escape).collect();
    terminal::note(&format!("error: {}", lines.join("\n")));
    match error.downcast_ref() {
        Some(Failure::Usage(_)) => USAGE.into(),
        Some(Failure::Temporary(_)) => TEMPORARY.into(),
        Some(Failure::LogInAgain(_)) => LOG_IN_AGAIN.into(),
        Some(Failure::VaultLocked(_)) => VAULT_LOCKED.into(),
        None => ExitCode::FAILURE,
    }
}

/// Prints help, the version or a usage error.
pub fn report_arguments(mut error: clap::Error) -> ExitCode {
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand] {
        if let Some(ContextValue::String(text)) = error.get(kind) {
            // A stray word is often a password, typed where other programs take one.
            let stray = error.kind() == ErrorKind::UnknownArgument && !text.starts_with('-');
            let shown = if stray { "***".to_owned() } else { terminal::escape(&without_passwords(text)) };
            error.insert(kind, ContextValue::String(shown));
        }
    }
    let _ = error.print();
    if error.use_stderr() { USAGE.into() } else { ExitCode::SUCCESS }
}

/// Hides the password of a URL that was given in the wrong place, and so is quoted by an error.
fn without_passwords(text: &str) -> String {
    let hide = |word: &str| {
        let mut word = word.to_owned();
        if let Some(start) = word.find("password=") {
            word.replace_range(start + "password=".len().., "***");
        }
        if let Some((start, end)) = word.find("://").zip(word.rfind('@')).filter(|(start, end)| start < end) {
            word.replace_range(start + "://".len()..end, "***");
        }
        word
    };
    text.split(' ').map(hide).collect::<Vec<_>>().join(" ")
}
