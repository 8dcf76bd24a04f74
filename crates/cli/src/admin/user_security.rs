//! The `admin users` commands about a user's ways to sign in, and the part of `users get` that shows them.

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::{Value, json};

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use super::removal::{DryRun, Removal};
use super::users::{named, subject};
use crate::terminal::{self, escape};

#[derive(Subcommand)]
pub enum Command {
    /// Mail the user a link at which they choose a password
    Invite {
        /// An id or a username
        user: String,
    },
    /// Print a link at which the user sets a new password. It works once, for an hour
    PasswordResetLink {
        /// An id or a username
        user: String,
    },
    /// Let a user try again at once after too many wrong passwords or codes
    Unlock {
        /// An id or a username
        user: String,
    },
    /// Turn off TOTP for a user who has lost the authenticator and the recovery codes
    RemoveTotp {
        /// An id or a username
        user: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
    /// Remove one of a user's passkeys
    RemovePasskey {
        /// An id or a username
        user: String,
        /// The passkey's id, which `users get` shows
        #[arg(allow_hyphen_values = true)]
        passkey: String,
        #[command(flatten)]
        dry_run: DryRun,
    },
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let (Self::Invite { user }
        | Self::PasswordResetLink { user }
        | Self::Unlock { user }
        | Self::RemoveTotp { user, .. }
        | Self::RemovePasskey { user, .. }) = &self;
        let id = subject(api, user)?;
        let who = named(user, &id);
        let security = || api.get(&["users", &id, "security"]);
        match self {
            Self::Invite { .. } => {
                api.post(&["users", &id, "invitations"], &Fields::default())?;
                output.either(&json!({ "invited": id }), || escape(&format!("An invitation is on its way to {who}.")))
            }
            Self::PasswordResetLink { .. } => {
                output.item(&api.post(&["users", &id, "password-reset-links"], &Fields::default())?, &["url"])
            }
            Self::Unlock { .. } => {
                let was_locked = !security()?["locked_until"].is_null();
                api.delete(&["users", &id, "lock"])?;
                output.either(&json!({ "unlocked": id, "was_locked": was_locked }), || match was_locked {
                    true => escape(&format!("Unlocked {who}.")),
                    false => escape(&format!("There was no lock on {who}.")),
                })
            }
            Self::RemoveTotp { dry_run, .. } => {
                let path = ["users", &id, "totp"];
                // A node of the first release cannot say, and must still remove it.
                let found = if dry_run.dry_run { security()? } else { security().unwrap_or_default() };
                if found["totp"] == false && (dry_run.dry_run || output == Output::Tables) {
                    let report = json!({ "would_delete": null, "dry_run": true });
                    return output.either(&report, || escape(&format!("Nothing matched: {who} has no TOTP.")));
                }
                Removal::new(api, &path, format!("the TOTP of {who}"))
                    .already_found()
                    .reported_as(&id)
                    .run(dry_run, output)
            }
            Self::RemovePasskey { passkey, dry_run, .. } => {
                let security = security()?;
                let found = security["passkeys"].as_array().into_iter().flatten().find(|key| key["id"] == *passkey);
                ensure!(found.is_some(), "{who} has no passkey {passkey:?}: `users get` lists their ids");
                let what = format!("the passkey {} of {who}", found.unwrap_or(&Value::Null)["name"]);
                Removal::new(api, &["users", &id, "passkeys", &passkey], what).already_found().run(dry_run, output)
            }
        }
    }
}

/// Prints the user's fields, with the lock and the factors among them, and then their passkeys and sign-ins.
pub fn show(mut user: Value, security: &Value, first: &[&str]) -> Result<()> {
    for name in ["locked_until", "totp", "can_be_invited", "shares_email"] {
        user[name] = security[name].clone();
    }
    Output::Tables.item(&user, first)?;
    for (list, heading, columns) in [
        ("passkeys", "Passkeys", &["id", "name", "created_at", "last_used_at"][..]),
        ("sign_ins", "Signed in from", &["browser", "address", "created_at"]),
    ] {
        if let Some(items) = security[list].as_array().filter(|items| !items.is_empty()) {
            terminal::print(&format!("\n{heading}:"))?;
            Output::Tables.list(items.clone(), columns)?;
        }
    }
    Ok(())
}
