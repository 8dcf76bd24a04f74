//! Logs the rows that cannot be read, without a line for each request that meets one.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::{StoreError, UnreadableRow};

const REPEAT_AFTER: Duration = Duration::from_secs(600);
/// Bounds the memory, and the lines in one period.
const MOST_ROWS: usize = 1000;

/// The cause for JSON or a name that parses as nothing known.
pub(crate) const UNKNOWN_VALUE: &str = "has a field or value that this version does not know";

#[derive(Default)]
pub(crate) struct UnreadableLog(Mutex<Period>);

#[derive(Default)]
struct Period {
    began: Option<Instant>,
    logged: HashSet<UnreadableRow>,
}

impl UnreadableLog {
    /// Every [`StoreError::Unreadable`] is made here, so whoever skips or refuses the row need not log it.
    pub(crate) fn report(&self, table: &str, id: Option<String>, cause: String) -> StoreError {
        let row = UnreadableRow { table: table.to_owned(), id, cause };
        let mut period = self.0.lock();
        if period.began.is_none_or(|began| began.elapsed() > REPEAT_AFTER) {
            *period = Period { began: Some(Instant::now()), logged: HashSet::new() };
        }
        if period.logged.len() < MOST_ROWS && period.logged.insert(row.clone()) {
            drop(period);
            tracing::error!(table, id = row.id, cause = row.cause, "a row is damaged or from a newer Tokenwheel");
        }
        StoreError::Unreadable(Box::new(row))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn each_row_is_logged_once() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt().with_ansi(false).with_writer(Arc::new(file.reopen().unwrap()));
        tracing::subscriber::with_default(subscriber.finish(), || {
            let log = UnreadableLog::default();
            for id in ["one", "two", "one", "one"] {
                log.report("clients", Some(id.to_owned()), "settings is not JSON".to_owned());
            }
        });
        let text = std::fs::read_to_string(file).unwrap();
        assert_eq!(text.lines().count(), 2, "{text}");
        assert!(text.contains(r#"table="clients" id="two" cause="settings is not JSON""#), "{text}");
    }
}
