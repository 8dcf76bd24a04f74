//! `tokenwheel logout`.

use anyhow::Result;
use clap::Args;
use tokenwheel_client::{AccountState, Client, Error, Logout};

use super::choice::Choice;
use super::vault;
use crate::terminal::{escape, note};

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    choice: Choice,
    /// Say what would end, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Flags {
    pub async fn run(self) -> Result<()> {
        let client = vault::client(vault::open().await?)?.build();
        let name = self.choice.name(&client).await?;
        note(&escape(&if self.dry_run { foresee(&client, name).await? } else { log_out(&client, name).await? }));
        Ok(())
    }
}

async fn log_out(client: &Client, name: String) -> Result<String> {
    Ok(match client.account(&name).logout().await? {
        Logout::Revoked => format!("Logged out {name}, and revoked the session."),
        Logout::StillShared => format!("Logged out {name}. The session goes on for the accounts that share it."),
        Logout::NotRevoked(cause) => format!("Logged out {name}, but could not revoke the session: {cause}"),
        _ => format!("Logged out {name}. There was no session left to revoke."),
    })
}

async fn foresee(client: &Client, name: String) -> Result<String> {
    let (named, others): (Vec<_>, Vec<_>) = client.accounts().await?.into_iter().partition(|found| found.name == name);
    let account = named.first().ok_or_else(|| Error::UnknownAccount(name.clone()))?;
    let effect = if account.state == AccountState::Ended {
        ". Its session has ended already"
    } else if others.iter().any(|other| other.grant_id == account.grant_id) {
        ". The session would go on for the accounts that share it"
    } else {
        ", and ask the server to revoke the session"
    };
    Ok(format!("Would log out {name}{effect}. Nothing was changed."))
}
