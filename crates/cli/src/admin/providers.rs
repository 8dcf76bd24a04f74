//! `admin providers`.

use anyhow::Result;
use clap::{Args, Subcommand};

use super::api::Api;
use super::commas;
use super::fields::{AnyField, Fields};
use super::output::Output;
use super::removal::{DryRun, Removal};
use super::users::{named, subject};
use crate::input::secret;

const COLUMNS: &[&str] = &["id", "name", "issuer", "redirect_uri", "create_users", "disabled"];
const LINK_COLUMNS: &[&str] = &["provider", "upstream_subject", "created_at"];

#[derive(Subcommand)]
pub enum Command {
    /// Add a provider, and print the redirect URI to register there
    Create {
        /// Lower-case letters, digits and dashes
        id: String,
        /// Exactly as the provider's configuration gives it, or https://github.com
        #[arg(long, value_name = "URL")]
        issuer: String,
        /// What the provider calls this server
        #[arg(long, value_name = "ID")]
        client_id: String,
        /// The name on its button [default: the id]
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// List the providers
    List,
    /// Show a provider
    Get {
        /// The provider's id
        id: String,
    },
    /// Change a provider
    Update {
        /// The provider's id
        id: String,
        /// What the provider calls this server
        #[arg(long, value_name = "ID")]
        client_id: Option<String>,
        /// The name on its button
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Remove a provider and its links to users
    Delete {
        /// The provider's id
        id: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
    /// Let one of a provider's subjects sign in as a user
    Link {
        /// The provider's id
        id: String,
        /// An id or a username
        user: String,
        /// The sub of the provider's ID tokens
        #[arg(long, value_name = "SUB", allow_hyphen_values = true)]
        upstream_subject: String,
    },
    /// Unlink a user from a provider
    Unlink {
        /// The provider's id
        id: String,
        /// An id or a username
        user: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
    /// List a user's links
    Links {
        /// An id or a username
        user: String,
    },
}

#[derive(Args)]
pub struct Settings {
    /// Read the client secret from standard input, or at a terminal from a hidden prompt
    #[arg(long)]
    secret_stdin: bool,
    /// A scope to ask the provider for. Can be repeated [default: openid email profile]
    #[arg(long)]
    scope: Vec<String>,
    /// Make a new user of anybody who signs in and is linked to none
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    create_users: Option<bool>,
    /// Allow no sign-in through it, until --disabled=false
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    disabled: Option<bool>,
    #[command(flatten)]
    any: AnyField,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let provider = match self {
            Self::Create { id, issuer, client_id, name, settings } => {
                let fields = Fields::default()
                    .with("name", name.or_else(|| Some(id.clone())))
                    .with("id", Some(id))
                    .with("issuer", Some(issuer))
                    .with("client_id", Some(client_id));
                api.post(&["providers"], &settings.add_to(fields)?)?
            }
            Self::List => return output.list(api.list(&["providers"], &Fields::default(), None)?, COLUMNS),
            Self::Get { id } => api.get(&["providers", &id])?,
            Self::Update { id, client_id, name, settings } => {
                let fields = settings.add_to(Fields::default().with("client_id", client_id).with("name", name))?;
                api.patch(&["providers", &id], &fields.require_a_change()?)?
            }
            Self::Delete { id, dry_run } => {
                let what = format!("the provider {id}, with its links to users");
                return Removal::new(api, &["providers", &id], what).run(dry_run, output);
            }
            Self::Link { id, user, upstream_subject } => {
                let fields = Fields::default().with("upstream_subject", Some(upstream_subject));
                let link = api.put(&["users", &subject(api, &user)?, "identities", &id], &fields)?;
                return output.item(&link, LINK_COLUMNS);
            }
            Self::Unlink { id, user, dry_run } => {
                let subject = subject(api, &user)?;
                let what = format!("the link of {} to {id}, with their browser sign-ins", named(&user, &subject));
                return Removal::new(api, &["users", &subject, "identities", &id], what)
                    .listed_by("provider")
                    .run(dry_run, output);
            }
            Self::Links { user } => {
                let links = api.list(&["users", &subject(api, &user)?, "identities"], &Fields::default(), None)?;
                return output.list(links, LINK_COLUMNS);
            }
        };
        output.item(&provider, COLUMNS)
    }
}

impl Settings {
    fn add_to(self, fields: Fields) -> Result<Fields> {
        let fields = fields
            .with("client_secret", self.secret_stdin.then(|| secret("Client secret")).transpose()?)
            .with("scopes", commas::words(&self.scope))
            .with("create_users", self.create_users)
            .with("disabled", self.disabled);
        self.any.add_to(fields)
    }
}
