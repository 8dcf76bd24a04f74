//! `tokenwheel token`.

use anyhow::Result;
use clap::Args;
use tokenwheel_client::Client;

use super::choice::Choice;
use super::deadline::Deadline;
use crate::terminal::print;

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    deadline: Deadline,
    /// Get a new token, even if the stored one is valid
    #[arg(long)]
    refresh: bool,
}

impl Flags {
    pub async fn run(self) -> Result<()> {
        let get = async |client: &Client| {
            let account = client.account(self.choice.name(client).await?);
            Ok(if self.refresh { account.refresh().await } else { account.access_token().await }?)
        };
        print(self.deadline.run(get).await?.secret())
    }
}
