//! The log, on standard error.

use std::io::{self, IsTerminal, Write};

use tokenwheel_server::RequestId;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::options::{LogFormat, LogLevel};

pub fn start(level: LogLevel, format: LogFormat) {
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    // Dependencies never go beyond warnings: tokio-postgres would log each statement's parameters.
    let filter = Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("tokenwheel", level);
    // Reporting a failed write would panic, since it goes to standard error too.
    let lines = tracing_subscriber::fmt::layer().with_writer(move || WithRequestId(format)).log_internal_errors(false);
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = match format {
        LogFormat::Text => lines.with_ansi(colour).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(filter).init();
}

/// Standard error. It is given each event whole, by the task that logs it.
struct WithRequestId(LogFormat);

impl Write for WithRequestId {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let (before, after, end) = match self.0 {
            LogFormat::Text => (" request_id=", "", "\n"),
            LogFormat::Json => (",\"request_id\":\"", "\"", "}\n"),
        };
        match RequestId::current().zip(event.strip_suffix(end.as_bytes())) {
            Some((id, start)) => {
                io::stderr().write_all(&[start, [before, id.as_str(), after, end].concat().as_bytes()].concat())?;
            }
            None => io::stderr().write_all(event)?,
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
