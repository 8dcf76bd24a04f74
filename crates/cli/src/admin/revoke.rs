//! `admin revoke`.

use anyhow::{Context, Result};
use clap::{ArgGroup, Args};
use serde_json::Value;

use super::api::{Api, if_found};
use super::fields::Fields;
use super::output::Output;
use super::removal::{sessions, would};
use super::sessions::Filter;
use crate::terminal::{escape, note};

const CONDITIONS: [&str; 5] = ["client", "subject", "session", "created_after", "created_before"];

#[derive(Args)]
#[command(group = ArgGroup::new("conditions").args(CONDITIONS).required(true).multiple(true))]
pub struct Command {
    #[command(flatten)]
    filter: Filter,
    /// Only this session
    #[arg(long, value_name = "ID")]
    session: Option<String>,
    /// Count the matching sessions and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let fields = self.filter.fields(api)?.with("session_id", self.session).with("dry_run", Some(self.dry_run));
        let answer = api.post(&["revocations"], &fields)?;
        let count = answer["sessions"].as_u64().context("the server's answer holds no count")?;
        if count == 0 {
            warn_of_unknown_names(api, &fields);
        }
        match (count, self.dry_run) {
            // Codes, sign-ins and client-credentials tokens may have ended even so.
            (0, false) => output.either(&answer, || "No live session matched.".to_owned()),
            (0, true) => output.either(&answer, || "No live session matched. Nothing was changed.".to_owned()),
            (_, false) => output.either(&answer, || format!("Revoked {}.", sessions(count))),
            (_, true) => would(output, &answer, &format!("revoke {}.", sessions(count))),
        }
    }
}

/// A mistyped name matches nothing, and the exit code does not show it.
fn warn_of_unknown_names(api: &Api, fields: &Fields) {
    for (field, list, what) in
        [("client_id", "clients", "client"), ("subject", "users", "user"), ("session_id", "sessions", "session")]
    {
        if let Some(id) = fields.get(field).and_then(Value::as_str)
            && matches!(if_found(api.get(&[list, id])), Ok(None))
        {
            note(&escape(&format!("warning: there is no {what} {id:?}")));
        }
    }
}
