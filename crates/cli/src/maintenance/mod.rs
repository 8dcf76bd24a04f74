//! Commands that work on the database itself, with the server's settings and no running server.

mod backup;
mod check;
mod master_key;

use anyhow::{Context, Result};
use clap::Subcommand;

use crate::serve::{Flags, LocationFlags};

#[derive(Subcommand)]
pub enum Command {
    /// Copy the database to a new file, while servers keep running
    Backup(backup::Backup),
    /// Replace the database with a backup, keeping what was revoked since
    Restore(backup::Restore),
    /// The key that encrypts all other keys
    #[command(subcommand)]
    MasterKey(MasterKeyCommand),
    /// The server's settings
    #[command(subcommand)]
    Config(ConfigCommand),
}

#[derive(Subcommand)]
pub enum MasterKeyCommand {
    /// Move the database to a new master key. Nobody is logged out
    Rotate(LocationFlags),
}

#[derive(Subcommand)]
pub enum ConfigCommand {
    /// Check that `serve` could start with these settings, and change nothing
    Check(Flags),
}

impl Command {
    pub fn run(self) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.context("cannot start the runtime")?.block_on(async {
            match self {
                Self::Backup(command) => command.run().await,
                Self::Restore(command) => command.run().await,
                Self::MasterKey(MasterKeyCommand::Rotate(flags)) => master_key::rotate(&flags.location()?).await,
                Self::Config(ConfigCommand::Check(flags)) => check::run(&flags).await,
            }
        })
    }
}
