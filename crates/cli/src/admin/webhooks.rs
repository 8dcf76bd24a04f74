//! `admin webhooks`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;

#[derive(Subcommand)]
pub enum Command {
    /// Add a webhook
    Create {
        /// Where events are posted
        url: String,
        /// reuse or revocation. Can be repeated [default: both]
        #[arg(long)]
        event: Vec<String>,
    },
    /// List the webhooks, and how their deliveries are going
    List,
    /// Remove a webhook and its undelivered events
    Delete {
        /// The webhook's id
        id: String,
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
            Self::Delete { id } => api.delete(&["webhooks", &id]).and_then(|()| output.deleted("the webhook", &id)),
        }
    }
}
