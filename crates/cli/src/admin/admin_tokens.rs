//! `admin admin-tokens`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;

#[derive(Subcommand)]
pub enum Command {
    /// Generate a token
    Create {
        /// The token's name
        name: String,
        /// What it may do, such as sessions:create. Can be repeated
        #[arg(long, required = true)]
        right: Vec<String>,
    },
    /// List the tokens
    List,
    /// Revoke a token
    Delete {
        /// The token's name
        name: String,
    },
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        const PATH: &str = "admin-tokens";
        match self {
            Self::Create { name, right } => {
                let fields = Fields::default().with("name", Some(name)).with_list("rights", right);
                output.item_with_secret(&api.post(&[PATH], &fields)?, &["name", "token"], "token")
            }
            Self::List => output.list(api.list(&[PATH], &Fields::default(), None)?, &["name", "rights", "created_at"]),
            Self::Delete { name } => api.delete(&[PATH, &name]).and_then(|()| output.deleted("the admin token", &name)),
        }
    }
}
