//! `admin revoke`.

use anyhow::{Context, Result};
use clap::{ArgGroup, Args};

use super::api::Api;
use super::output::Output;
use super::sessions::Filter;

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
        let sessions = match answer["sessions"].as_u64().context("the server's answer holds no count")? {
            1 => "1 session".to_owned(),
            count => format!("{count} sessions"),
        };
        output.either(&answer, || {
            if self.dry_run {
                format!("Would revoke {sessions}. Nothing was changed.")
            } else {
                format!("Revoked {sessions}.")
            }
        })
    }
}
