//! `admin users`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde_json::Value;

use super::api::{Api, if_found, is_unreadable};
use super::fields::{AnyField, Fields};
use super::output::Output;
use crate::failure::usage;
use crate::input::new_secret;
use crate::terminal::{self, escape};

const COLUMNS: &[&str] = &["id", "username", "kind", "role", "disabled", "created_at"];

#[derive(Subcommand)]
pub enum Command {
    /// Create a user. Asks for the password
    Create {
        /// What they sign in with
        username: String,
        /// The sub of the user's tokens [default: generated]
        #[arg(long)]
        id: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// List all users
    List,
    /// Show a user
    Get {
        /// An id or a username
        user: String,
    },
    /// Change a user
    Update {
        /// An id or a username
        user: String,
        /// A new username
        #[arg(long)]
        username: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Print a link at which the user sets a new password. It works once, for an hour
    PasswordResetLink {
        /// An id or a username
        user: String,
    },
    /// Turn off TOTP for a user who has lost the authenticator and the recovery codes
    RemoveTotp {
        /// An id or a username
        user: String,
    },
    /// Forget a user's consent to an app, and revoke all that the app holds for them
    Disconnect {
        /// An id or a username
        user: String,
        /// The app's client_id
        client: String,
    },
    /// Delete a user and revoke all their tokens
    Delete {
        /// An id or a username
        user: String,
    },
}

#[derive(Args)]
pub struct Settings {
    /// Read the password from standard input, or at a terminal from a hidden prompt
    #[arg(long)]
    password_stdin: bool,
    /// The user has no password, so cannot use the built-in sign-in page
    #[arg(long, conflicts_with = "password_stdin")]
    no_password: bool,
    /// person or institution
    #[arg(long)]
    kind: Option<String>,
    /// The user's role
    #[arg(long)]
    role: Option<String>,
    /// A scope that the user may hold; a new user may hold any. Can be repeated
    #[arg(long, value_name = "SCOPE")]
    permission: Vec<String>,
    /// A group that the user is in, in place of those so far. Can be repeated
    #[arg(long, value_name = "NAME")]
    group: Vec<String>,
    /// Refuse the user's tokens, until --disabled=false
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    disabled: Option<bool>,
    #[command(flatten)]
    any: AnyField,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let user = match self {
            Self::Create { username, id, mut settings } => {
                if !settings.password_stdin && !settings.no_password && !io::stdin().is_terminal() {
                    return Err(usage(
                        "there is no terminal to ask for a password: give --password-stdin or --no-password",
                    ));
                }
                settings.password_stdin = !settings.no_password;
                let fields = Fields::default().with("username", Some(username)).with("id", id);
                api.post(&["users"], &settings.add_to(fields)?)?
            }
            Self::List => return output.list(api.list(&["users"], &Fields::default(), None)?, COLUMNS),
            Self::Get { user } => api.get(&["users", &subject(api, &user)?])?,
            Self::Update { user, username, settings } => {
                let id = subject(api, &user)?;
                let fields = settings.add_to(Fields::default().with("username", username))?;
                api.patch(&["users", &id], &fields.require_a_change()?)?
            }
            Self::PasswordResetLink { user } => {
                let link = api.post(&["users", &subject(api, &user)?, "password-reset-links"], &Fields::default())?;
                return output.item(&link, &["url"]);
            }
            Self::RemoveTotp { user } => {
                let id = subject(api, &user)?;
                return api.delete(&["users", &id, "totp"]).and_then(|()| output.deleted("the TOTP of the user", &id));
            }
            Self::Disconnect { user, client } => {
                api.delete(&["users", &subject(api, &user)?, "apps", &client])?;
                return output.deleted("the user's connection to the client", &client);
            }
            Self::Delete { user } => {
                let id = subject(api, &user)?;
                return api.delete(&["users", &id]).and_then(|()| output.deleted("the user", &id));
            }
        };
        output.item(&user, COLUMNS)
    }
}

impl Settings {
    fn add_to(self, fields: Fields) -> Result<Fields> {
        let fields = fields
            .with("password", self.no_password.then_some(Value::Null))
            .with("kind", self.kind)
            .with("role", self.role)
            .with_scopes("permissions", &self.permission)
            .with_list("groups", self.group)
            .with("disabled", self.disabled);
        let fields = self.any.add_to(fields)?;
        Ok(fields.with("password", self.password_stdin.then(|| new_secret("Password")).transpose()?))
    }
}

/// The id that an operator means by `user`, which may be a username. An id wins, because users can
/// choose their own usernames. Text that is neither is taken as an id.
pub fn subject(api: &Api, user: &str) -> Result<String> {
    let by_id = api.get(&["users", user]);
    // Such a user can still be revoked and deleted.
    if is_unreadable(&by_id) {
        return Ok(user.to_owned());
    }
    let is_id = if_found(by_id)?.is_some();
    let namesake = api.list(&["users"], &Fields::default().with("username", Some(user)), Some(1))?.pop();
    let Some(namesake) = namesake else { return Ok(user.to_owned()) };
    let id = namesake["id"].as_str().context("the server listed a user with no id")?;
    if is_id && id != user {
        terminal::note(&escape(&format!(
            "warning: {user} is taken as an id, but is also the username of the user {id}"
        )));
    }
    Ok(if is_id { user } else { id }.to_owned())
}
