//! `admin users`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, Subcommand};
use serde_json::Value;

use super::api::{Api, if_found, is_unreadable};
use super::fields::{AnyField, Fields};
use super::output::Output;
use super::removal::{DryRun, Removal, count_sessions};
use super::{commas, user_security};
use crate::failure::usage;
use crate::input::new_secret;
use crate::terminal::{self, escape};

const FIRST_FIELDS: &[&str] =
    &["id", "username", "email", "email_verified", "disabled", "locked_until", "groups", "has_password", "totp"];
const COLUMNS: &[&str] = &["id", "username", "email", "kind", "role", "disabled", "created_at"];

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
    /// List users
    List {
        /// Only those whose username, e-mail address or id starts with this [default: all]
        #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
        search: Option<String>,
    },
    /// Show a user, with their factors, any lock and where they are signed in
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
    #[command(flatten)]
    Security(user_security::Command),
    /// Forget a user's consent to an app, and revoke all that the app holds for them
    Disconnect {
        /// An id or a username
        user: String,
        /// The app's client_id
        client: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
    /// Delete a user and revoke all their tokens
    Delete {
        /// An id or a username
        user: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

#[derive(Args)]
pub struct Settings {
    /// Their e-mail address. A new one is unverified
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    email: Option<String>,
    /// Vouch that the address is theirs, so that they can sign in and recover a password with it
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    email_verified: Option<bool>,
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
                api.post(&["users"], &settings.add_to(api, fields, &Value::Null)?)?
            }
            Self::List { search } => {
                let users = api.list(&["users"], &Fields::default().with("search", search), None)?;
                return output.list(users.into_iter().map(|user| with_address(user, output)).collect(), COLUMNS);
            }
            Self::Get { user } => {
                let id = subject(api, &user)?;
                let user = api.get(&["users", &id])?;
                if output == Output::Tables
                    && let Some(security) = if_found(api.get(&["users", &id, "security"]))?
                {
                    return user_security::show(with_address(user, output), &security, FIRST_FIELDS);
                }
                user
            }
            Self::Update { user, username, settings } => {
                let id = subject(api, &user)?;
                let current = if settings.builds_on_current() { api.get(&["users", &id])? } else { Value::Null };
                let fields = settings.add_to(api, Fields::default().with("username", username), &current)?;
                api.patch(&["users", &id], &fields.require_a_change()?)?
            }
            Self::Security(command) => return command.run(api, output),
            Self::Disconnect { user, client, dry_run } => return disconnect(api, &user, &client, dry_run, output),
            Self::Delete { user, dry_run } => {
                let id = subject(api, &user)?;
                let sessions = Fields::default().with("subject", Some(&*id));
                return Removal::new(api, &["users", &id], named(&user, &id)).ending(sessions).run(dry_run, output);
            }
        };
        output.item(&with_address(user, output), FIRST_FIELDS)
    }
}

fn disconnect(api: &Api, user: &str, client: &str, dry_run: DryRun, output: Output) -> Result<()> {
    let id = subject(api, user)?;
    let who = named(user, &id);
    let sessions = Fields::default().with("subject", Some(&*id)).with("client_id", Some(client));
    if dry_run.dry_run && count_sessions(api, &sessions)? == 0 {
        let consents =
            api.list(&["clients", client, "consents"], &Fields::default().with("search", Some(&*id)), None)?;
        ensure!(
            consents.iter().any(|consent| consent["subject"] == *id),
            "{who} has not connected the client {client}"
        );
    }
    let what = format!("the connection of {who} to the client {client}");
    Removal::new(api, &["users", &id, "apps", client], what).already_found().ending(sessions).run(dry_run, output)
}

/// In a table, the address has a row or a column of its own.
fn with_address(mut user: Value, output: Output) -> Value {
    if output == Output::Tables && user["attributes"]["email"].is_string() {
        for name in ["email", "email_verified"] {
            let value = user["attributes"].as_object_mut().and_then(|attributes| attributes.remove(name));
            user[name] = value.unwrap_or(false.into());
        }
    }
    user
}

impl Settings {
    fn builds_on_current(&self) -> bool {
        self.email.is_some() || self.email_verified.is_some() || !self.group.is_empty()
    }

    /// `current` is null for a new user.
    fn add_to(self, api: &Api, fields: Fields, current: &Value) -> Result<Fields> {
        let fields = fields
            .with("password", self.no_password.then_some(Value::Null))
            .with("kind", self.kind.as_deref())
            .with("role", self.role.as_deref())
            .with("permissions", commas::scopes(api, &self.permission))
            .with_list("groups", commas::groups(api, &self.group, &current["groups"])?)
            .with("disabled", self.disabled);
        let fields = self.any.add_to(fields)?;
        let attributes = self.with_email(fields.get("attributes").unwrap_or(&current["attributes"]))?;
        let password = self.password_stdin.then(|| new_secret("Password")).transpose()?;
        Ok(fields.with("attributes", attributes).with("password", password))
    }

    /// The API replaces all attributes, so the others go along. `None` if no flag is about the address.
    fn with_email(&self, attributes: &Value) -> Result<Option<Value>> {
        if self.email.is_none() && self.email_verified.is_none() {
            return Ok(None);
        }
        if !attributes.is_object() && !attributes.is_null() {
            return Err(usage("--set attributes takes a JSON object"));
        }
        let old = attributes["email"].as_str();
        let address =
            self.email.as_deref().or(old).ok_or_else(|| usage("there is no address to verify: give --email"))?;
        let stays_verified = old == Some(address) && attributes["email_verified"] == true;
        let mut changed = attributes.clone();
        changed["email"] = address.into();
        changed["email_verified"] = self.email_verified.unwrap_or(stays_verified).into();
        Ok(Some(changed))
    }
}

fn address(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let is_plain = !text.contains(|c: char| c.is_whitespace() || ",;<>".contains(c));
    let has_parts = text.split_once('@').is_some_and(|(name, host)| !name.is_empty() && !host.is_empty());
    (is_plain && has_parts).then(|| text.to_owned()).ok_or("give one address, such as alice@example.com")
}

/// For a sentence about the user who was given as `user`, and has this id.
pub fn named(user: &str, id: &str) -> String {
    if user == id { format!("the user {id}") } else { format!("the user {user} ({id})") }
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
    let Some(namesake) = namesake else {
        if !is_id && user.contains('@') {
            point_to_addresses(api, user)?;
        }
        return Ok(user.to_owned());
    };
    let id = namesake["id"].as_str().context("the server listed a user with no id")?;
    if is_id && id != user {
        terminal::note(&escape(&format!(
            "warning: {user} is taken as an id, but is also the username of the user {id}"
        )));
    }
    Ok(if is_id { user } else { id }.to_owned())
}

/// A host may use addresses as ids, so a command does not act on whoever has that address here.
fn point_to_addresses(api: &Api, address: &str) -> Result<()> {
    for user in api.list(&["users"], &Fields::default().with("search", Some(address)), Some(5))? {
        if let Some(id) = user["id"]
            .as_str()
            .filter(|_| user["attributes"]["email"].as_str().is_some_and(|own| own.eq_ignore_ascii_case(address)))
        {
            terminal::note(&escape(&format!(
                "warning: {address} is taken as an id, but is the e-mail address of the user {id}"
            )));
        }
    }
    Ok(())
}
