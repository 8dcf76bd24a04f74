//! `admin audit-log`.

use anyhow::Result;
use clap::Args;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;

#[derive(Args)]
pub struct Command {
    /// Only this actor's entries, such as token:billing
    #[arg(long)]
    actor: Option<String>,
    /// Only this action, such as refresh_token_reused
    #[arg(long)]
    action: Option<String>,
    /// Only entries about this id
    #[arg(long, value_name = "ID")]
    target: Option<String>,
    /// Stop after this many
    #[arg(long, value_name = "COUNT", default_value = "100")]
    limit: std::num::NonZeroUsize,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let query = Fields::default().with("actor", self.actor).with("action", self.action).with("target", self.target);
        output.list(
            api.list(&["audit-log"], &query, Some(self.limit.get()))?,
            &["at", "actor", "action", "target", "detail"],
        )
    }
}
