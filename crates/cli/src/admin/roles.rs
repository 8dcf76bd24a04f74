//! `admin operators` and `admin owners`.

use anyhow::Result;
use clap::Subcommand;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::users;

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
    },
}

#[derive(Subcommand)]
pub enum Owners {
    /// Make a user an owner of a client
    Add { client: String, user: String },
    /// List a client's owners
    List { client: String },
    /// Take the role away
    Remove { client: String, user: String },
}

impl Operators {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        self.change_and_list(api, output, &["operators"])
    }

    fn change_and_list(self, api: &Api, output: Output, path: &[&str]) -> Result<()> {
        match self {
            Self::Add { user } => drop(api.put(&[path, &[&users::subject(api, &user)?]].concat(), &Fields::default())?),
            Self::Remove { user } => api.delete(&[path, &[&users::subject(api, &user)?]].concat())?,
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
            Self::Remove { client, user } => (client, Operators::Remove { user }),
        };
        change.change_and_list(api, output, &["clients", &client, "owners"])
    }
}
