//! `admin webhooks`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::removal::{DryRun, Removal};

#[derive(Subcommand)]
pub enum Command {
    /// Add a webhook
    Create {
        /// Where events are posted
        url: String,
        /// reuse or revocation. Can be repeated [default: both]
        #[arg(long, value_delimiter = ',')]
        event: Vec<String>,
    },
    /// List the webhooks, and how their deliveries are going
    List,
    /// Remove a webhook and its undelivered events
    Delete {
        /// The webhook's id
        id: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        const COLUMNS: &[&str] = &["id", "url", "events", "pending", "last_error"];
        match self {
            Self::Create { url, event } => {
                let webhook =
                    api.post(&["webhooks"], &Fields::default().with("url", Some(url)).with_list("events", event))?;
                output.item_with_secret(&webhook, COLUMNS, "secret")
            }
            Self::List => output.list(api.list(&["webhooks"], &Fields::default(), None)?, COLUMNS),
            Self::Delete { id, dry_run } => {
                let what = format!("the webhook {id}, with any undelivered events");
                Removal::new(api, &["webhooks", &id], what).listed_by("id").run(dry_run, output)
            }
        }
    }
}
