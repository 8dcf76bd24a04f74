//! `admin app-keys`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;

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
    Delete { client: String, id: String },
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
            Self::Delete { client, id } => {
                api.delete(&["clients", &client, "app-keys", &id]).and_then(|()| output.deleted("the app key", &id))
            }
        }
    }
}
