//! `admin app-keys`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::removal::{DryRun, Removal};

#[derive(Subcommand)]
pub enum Command {
    /// Generate an app key for a client
    Create {
        /// Its client_id
        client: String,
        /// Only servers with this --environment accept it [default: the server's]
        #[arg(long, value_name = "NAME")]
        environment: Option<String>,
    },
    /// List a client's app keys
    List {
        /// Its client_id
        client: String,
    },
    /// Revoke an app key
    Delete {
        /// Its client_id
        client: String,
        /// The key's id
        id: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        match self {
            Self::Create { client, environment } => {
                let key =
                    api.post(&["clients", &client, "app-keys"], &Fields::default().with("environment", environment))?;
                output.item_with_secret(&key, &["id", "key"], "key")
            }
            Self::List { client } => output.list(
                api.list(&["clients", &client, "app-keys"], &Fields::default(), None)?,
                &["id", "environment", "created_at"],
            ),
            Self::Delete { client, id, dry_run } => {
                let what = format!("the app key {id}");
                Removal::new(api, &["clients", &client, "app-keys", &id], what).listed_by("id").run(dry_run, output)
            }
        }
    }
}
