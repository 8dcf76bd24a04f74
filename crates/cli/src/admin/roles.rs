//! `admin operators` and `admin owners`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::removal::{DryRun, find_listed, would};
use super::users;
use crate::terminal::{escape, note};

#[derive(Subcommand)]
pub enum Operators {
    /// Make a user an operator
    Add {
        /// An id or a username
        user: String,
    },
    /// List the operators
    List,
    /// Take the role away
    Remove {
        /// An id or a username
        user: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

#[derive(Subcommand)]
pub enum Owners {
    /// Make a user an owner of a client
    Add {
        /// Its client_id
        client: String,
        /// An id or a username
        user: String,
    },
    /// List a client's owners
    List {
        /// Its client_id
        client: String,
    },
    /// Take the role away
    Remove {
        /// Its client_id
        client: String,
        /// An id or a username
        user: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

impl Operators {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        self.change_and_list(api, output, &["operators"], "operator")
    }

    fn change_and_list(self, api: &Api, output: Output, path: &[&str], role: &str) -> Result<()> {
        match self {
            Self::Add { user } => drop(api.put(&[path, &[&users::subject(api, &user)?]].concat(), &Fields::default())?),
            Self::Remove { user, dry_run: DryRun { dry_run } } => {
                let id = users::subject(api, &user)?;
                let what = format!("{} as {role}", users::named(&user, &id));
                if dry_run {
                    find_listed(api, path, "subject", &id, &what)?;
                    return would(output, &json!({ "would_delete": id, "dry_run": true }), &format!("remove {what}."));
                }
                api.delete(&[path, &[&id]].concat())?;
                if output == Output::Tables {
                    note(&escape(&format!("Removed {what}. These remain:")));
                }
            }
            Self::List => {}
        }
        output.list(api.list(path, &Fields::default(), None)?, &["subject", "username"])
    }
}

impl Owners {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let (client, change) = match self {
            Self::Add { client, user } => (client, Operators::Add { user }),
            Self::List { client } => (client, Operators::List),
            Self::Remove { client, user, dry_run } => (client, Operators::Remove { user, dry_run }),
        };
        change.change_and_list(api, output, &["clients", &client, "owners"], &format!("owner of {client}"))
    }
}
