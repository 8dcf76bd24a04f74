//! `admin scopes`.

use anyhow::Result;
use clap::{Args, Subcommand};

use super::api::{Api, if_found};
use super::commas;
use super::fields::{AnyField, Fields};
use super::output::Output;
use super::removal::{DryRun, Removal};

const COLUMNS: &[&str] = &["name", "required", "privileged", "user_kind", "description"];

#[derive(Subcommand)]
pub enum Command {
    /// Define a scope, or change the fields given. A scope needs no definition to be used
    Set {
        /// The scope's name
        name: String,
        #[command(flatten)]
        definition: Definition,
    },
    /// List the defined scopes
    List,
    /// Show a scope's definition
    Get {
        /// The scope's name
        name: String,
    },
    /// Delete a scope's definition. Clients that list the scope can still use it
    Delete {
        /// The scope's name
        name: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

#[derive(Args)]
pub struct Definition {
    /// Shown on the consent page in place of the name
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Grant it only to this kind of user: person or institution
    #[arg(long, value_name = "KIND")]
    user_kind: Option<String>,
    /// Users cannot untick it
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    required: Option<bool>,
    /// Only clients with allow_privileged may hold it
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    privileged: Option<bool>,
    /// A user attribute that it shares with the client. Can be repeated
    #[arg(long, value_name = "NAME")]
    attribute: Vec<String>,
    #[command(flatten)]
    any: AnyField,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        match self {
            Self::Set { name, definition } => {
                let (path, fields) = (["scopes", &name], definition.fields()?);
                // PUT alone would make a privileged scope ordinary when only its description is set.
                let changed = if_found(api.patch(&path, &fields))?;
                output.item(&changed.map_or_else(|| api.put(&path, &fields), Ok)?, COLUMNS)
            }
            Self::List => output.list(api.list(&["scopes"], &Fields::default(), None)?, COLUMNS),
            Self::Get { name } => output.item(&api.get(&["scopes", &name])?, COLUMNS),
            Self::Delete { name, dry_run } => {
                Removal::new(api, &["scopes", &name], format!("the definition of the scope {name}"))
                    .run(dry_run, output)
            }
        }
    }
}

impl Definition {
    fn fields(self) -> Result<Fields> {
        let fields = Fields::default()
            .with("description", self.description)
            .with("user_kind", self.user_kind)
            .with("required", self.required)
            .with("privileged", self.privileged)
            .with_list("attributes", commas::names(&self.attribute));
        self.any.add_to(fields)
    }
}
