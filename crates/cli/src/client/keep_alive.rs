//! `tokenwheel keep-alive`.

use std::collections::HashSet;

use anyhow::Result;
use clap::Args;
use tokenwheel_client::{AccountState, Client, Error};
use tokio::task::JoinSet;

use super::deadline::Deadline;
use crate::failure::Failure;
use crate::terminal::{escape, note};

#[derive(Args)]
pub struct Flags {
    /// The accounts [default: all]
    names: Vec<String>,
    #[command(flatten)]
    deadline: Deadline,
}

impl Flags {
    pub async fn run(self) -> Result<()> {
        self.deadline.run(async |client| self.refresh_all(client).await).await
    }

    /// One that fails holds up no other. The error is the one that most needs somebody's attention.
    async fn refresh_all(&self, client: &Client) -> Result<()> {
        let mut accounts = client.accounts().await?;
        if let Some(unknown) = self.names.iter().find(|name| accounts.iter().all(|account| account.name != **name)) {
            return Err(Error::UnknownAccount(unknown.clone()).into());
        }
        accounts.retain(|account| self.names.is_empty() || self.names.contains(&account.name));
        // One that ended earlier was reported then, and must not fail every later run.
        accounts.retain(|account| {
            account.has_refresh_token || (account.state == AccountState::Ended && !self.names.is_empty())
        });
        if accounts.is_empty() {
            return Err(Failure::LogInAgain("the vault holds no such session to keep alive".to_owned()).into());
        }
        let (mut grants, mut refreshes) = (HashSet::new(), JoinSet::new());
        for found in accounts.into_iter().filter(|account| account.grant_id.clone().is_none_or(|id| grants.insert(id)))
        {
            let account = client.account(&found.name);
            refreshes.spawn(async move { (found.name, account.refresh().await.err()) });
        }
        let mut outcomes = refreshes.join_all().await;
        outcomes.sort_by(|one, other| one.0.cmp(&other.0));
        for (name, error) in &outcomes {
            note(&escape(
                &error
                    .as_ref()
                    .map_or_else(|| format!("Refreshed {name}."), |error| format!("Could not refresh {name}: {error}")),
            ));
        }
        let errors = outcomes.into_iter().filter_map(|(_, error)| error);
        errors.min_by_key(|error| matches!(error, Error::Temporary { .. })).map_or(Ok(()), |error| Err(error.into()))
    }
}
