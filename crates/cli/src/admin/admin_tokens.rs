//! `admin admin-tokens`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::removal::{DryRun, Removal};

#[derive(Subcommand)]
pub enum Command {
    /// Generate a token
    Create {
        /// The token's name
        name: String,
        /// What it may do, such as sessions:create. Can be repeated
        #[arg(long, required = true, value_delimiter = ',')]
        right: Vec<String>,
    },
    /// List the tokens
    List,
    /// Revoke a token
    Delete {
        /// The token's name
        name: String,
        #[command(flatten)]
        dry_run: DryRun,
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
            Self::Delete { name, dry_run } => Removal::new(api, &[PATH, &name], format!("the admin token {name}"))
                .listed_by("name")
                .run(dry_run, output),
        }
    }
}
