//! What the commands that destroy have in common: `--dry-run`, and saying what ended.

use anyhow::{Context, Result};
use clap::Args;
use serde_json::{Value, json};

use super::api::{Api, is_unreadable};
use super::fields::Fields;
use super::output::Output;
use crate::terminal::escape;

#[derive(Args, Clone, Copy)]
pub struct DryRun {
    /// Say what would end, and change nothing
    #[arg(long)]
    pub dry_run: bool,
}

/// Something that `DELETE` removes. Its id is the end of its path.
pub struct Removal<'a> {
    api: &'a Api,
    path: &'a [&'a str],
    /// Such as "the client demo".
    what: String,
    /// The id that `--json` reports.
    id: &'a str,
    lookup: Lookup<'a>,
    /// Which sessions end with it.
    sessions: Option<Fields>,
}

/// How a dry run finds out that there is something to remove.
enum Lookup<'a> {
    Get,
    /// By this field, in the list that its path is under.
    Listed(&'a str),
    /// The caller has seen to it.
    Done,
}

impl<'a> Removal<'a> {
    pub fn new(api: &'a Api, path: &'a [&'a str], what: String) -> Self {
        Self { api, path, what, id: path.last().unwrap_or(&""), lookup: Lookup::Get, sessions: None }
    }

    pub fn listed_by(self, field: &'a str) -> Self {
        Self { lookup: Lookup::Listed(field), ..self }
    }

    pub fn already_found(self) -> Self {
        Self { lookup: Lookup::Done, ..self }
    }

    pub fn reported_as(self, id: &'a str) -> Self {
        Self { id, ..self }
    }

    pub fn ending(self, sessions: Fields) -> Self {
        Self { sessions: Some(sessions), ..self }
    }

    pub fn run(self, DryRun { dry_run }: DryRun, output: Output) -> Result<()> {
        let Self { api, what, id, .. } = &self;
        if dry_run {
            self.find()?;
        }
        // The right to delete does not include the right to count, and a deletion must not fail for its report.
        let filter = self.sessions.as_ref().filter(|_| dry_run || output == Output::Tables);
        let count = filter.map(|filter| count_sessions(api, filter).ok());
        let ended = |verb: &str| match count {
            None => ".".to_owned(),
            Some(None) => format!(", and {verb} any sessions. They could not be counted."),
            Some(Some(0)) => ". It had no live session.".to_owned(),
            Some(Some(count)) => format!(", and {verb} {}.", sessions(count)),
        };
        if dry_run {
            let mut report = json!({ "would_delete": id, "dry_run": true });
            if let Some(count) = count {
                report["sessions"] = count.into();
            }
            let effect = ended("end").replace("It had", "It has");
            return would(output, &report, &format!("delete {what}{effect}"));
        }
        api.delete(self.path)?;
        output.either(&json!({ "deleted": id }), || escape(&format!("Deleted {what}{}", ended("ended"))))
    }

    fn find(&self) -> Result<()> {
        match (&self.lookup, self.path) {
            (Lookup::Get, path) => {
                let found = self.api.get(path);
                // Such a row can still be deleted.
                if is_unreadable(&found) { Ok(()) } else { found.map(drop) }
            }
            (Lookup::Listed(field), [list @ .., id]) => find_listed(self.api, list, field, id, &self.what).map(drop),
            _ => Ok(()),
        }
    }
}

/// Prints a dry run's result. `action` is the rest of a sentence that starts with "Would".
pub fn would(output: Output, report: &Value, action: &str) -> Result<()> {
    output.either(report, || escape(&format!("Would {action} Nothing was changed.")))
}

pub fn find_listed(api: &Api, list: &[&str], field: &str, id: &str, what: &str) -> Result<Value> {
    let found = api.list(list, &Fields::default(), None)?.into_iter().find(|item| item[field] == id);
    found.with_context(|| format!("nothing matched {what}"))
}

pub fn count_sessions(api: &Api, filter: &Fields) -> Result<u64> {
    let answer = api.post(&["revocations"], &filter.clone().with("dry_run", Some(true)))?;
    answer["sessions"].as_u64().context("the server's answer holds no count")
}

pub fn sessions(count: u64) -> String {
    if count == 1 { "1 session".to_owned() } else { format!("{count} sessions") }
}
