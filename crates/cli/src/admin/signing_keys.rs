//! `admin signing-keys`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::removal::{DryRun, find_listed, would};
use crate::terminal::escape;

const COLUMNS: &[&str] = &["id", "algorithm", "state", "since", "until"];

#[derive(Subcommand)]
pub enum Command {
    /// List the keys and their states
    List,
    /// Publish new keys now. They start to sign an hour later, and no token is harmed
    Rotate {
        /// Only this one: ES256, RS256 or EdDSA [default: all]
        #[arg(long, value_name = "NAME")]
        algorithm: Option<String>,
    },
    /// Kill every token of a leaked key at once. Nobody is logged out
    Withdraw {
        /// The key's id
        id: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        match self {
            Self::List => output.list(api.list(&["signing-keys"], &Fields::default(), None)?, COLUMNS),
            Self::Rotate { algorithm } => {
                let next = api.post(&["signing-key-rotations"], &Fields::default().with("algorithm", algorithm))?;
                output.list(next["items"].as_array().cloned().unwrap_or_default(), COLUMNS)
            }
            Self::Withdraw { id, dry_run: DryRun { dry_run: true } } => {
                let what = format!("the signing key {id}");
                let mut key = find_listed(api, &["signing-keys"], "id", &id.to_ascii_lowercase(), &what)?;
                key["dry_run"] = true.into();
                let [algorithm, state] = ["algorithm", "state"].map(|name| key[name].as_str().unwrap_or_default());
                would(output, &key, &format!("withdraw {what} ({algorithm}, {state}), and kill its tokens."))
            }
            Self::Withdraw { id, .. } => {
                let key = api.post(&["signing-keys", &id, "withdrawal"], &Fields::default())?;
                output.either(&key, || format!("Withdrew the signing key {}. Its tokens are dead.", escape(&id)))
            }
        }
    }
}
