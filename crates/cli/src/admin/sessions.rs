//! `admin sessions`.

use std::num::NonZeroUsize;

use anyhow::Result;
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, Subcommand};
use serde_json::Value;
use tokenwheel_core::time::Timestamp;

use super::api::Api;
use super::fields::{AnyField, Fields};
use super::output::Output;
use super::{commas, users};
use crate::input::secret;
use crate::terminal;

const FIRST_FIELDS: &[&str] =
    &["session_id", "status", "reason", "explanation", "client_id", "subject", "scope", "browser", "address", "amr"];
const COLUMNS: &[&str] =
    &["session_id", "client_id", "subject", "status", "reason", "created_at", "refreshed_at", "browser", "address"];
const EVENT_COLUMNS: &[&str] = &["at", "type", "generation", "browser", "address", "explanation"];

#[derive(Subcommand)]
pub enum Command {
    /// Start a session without a login, and print its tokens
    Create {
        /// The client that will hold the tokens
        #[arg(long, value_name = "ID")]
        client: String,
        /// A user's id or username. An unknown one becomes a user with that id
        #[arg(long, value_name = "USER")]
        subject: String,
        /// A scope to grant. Can be repeated [default: the client's default scopes]
        #[arg(long)]
        scope: Vec<String>,
        #[command(flatten)]
        any: AnyField,
    },
    /// List sessions, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        /// Leave out sessions that have ended
        #[arg(long)]
        active: bool,
        /// Stop after this many [default: all]
        #[arg(long, value_name = "COUNT")]
        limit: Option<NonZeroUsize>,
    },
    /// Show a session's status, why it ended, and its events
    Get {
        /// The session's id
        id: String,
    },
    /// Show the session that a token belongs to. The token is read from standard input
    Find,
}

#[derive(Args)]
pub struct Filter {
    /// Only this client's sessions
    #[arg(long, value_name = "ID", value_parser = NonEmptyStringValueParser::new())]
    client: Option<String>,
    /// Only this user's sessions: an id or a username
    #[arg(long, value_name = "USER", value_parser = NonEmptyStringValueParser::new())]
    subject: Option<String>,
    /// Only sessions that began after this time, such as 2026-01-31T09:30:00Z
    #[arg(long, value_name = "TIME")]
    created_after: Option<Timestamp>,
    /// Only sessions that began before this time
    #[arg(long, value_name = "TIME")]
    created_before: Option<Timestamp>,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        match self {
            Self::Create { client, subject, scope, any } => {
                let fields = Fields::default()
                    .with("client_id", Some(client))
                    .with("subject", Some(users::subject(api, &subject)?))
                    .with("scope", commas::scopes(api, &scope).map(|names| names.join(" ")));
                output.item(&api.post(&["sessions"], &any.add_to(fields)?)?, &["session_id", "scope"])
            }
            Self::List { filter, active, limit } => {
                let query = filter.fields(api)?.with("active_only", active.then_some(true));
                output.list(api.list(&["sessions"], &query, limit.map(NonZeroUsize::get))?, COLUMNS)
            }
            Self::Get { id } => show(api.get(&["sessions", &id])?, output),
            Self::Find => {
                show(api.post(&["session-lookups"], &Fields::default().with("token", Some(secret("Token")?)))?, output)
            }
        }
    }
}

impl Filter {
    pub fn fields(self, api: &Api) -> Result<Fields> {
        Ok(Fields::default()
            .with("client_id", self.client)
            .with("subject", self.subject.map(|user| users::subject(api, &user)).transpose()?)
            .with("created_after", self.created_after.map(|time| time.to_string()))
            .with("created_before", self.created_before.map(|time| time.to_string())))
    }
}

fn show(mut session: Value, output: Output) -> Result<()> {
    let events =
        session.as_object_mut().filter(|_| output == Output::Tables).and_then(|fields| fields.remove("events"));
    output.item(&session, FIRST_FIELDS)?;
    if let Some(Value::Array(events)) = events {
        terminal::print("")?;
        output.list(events, EVENT_COLUMNS)?;
    }
    Ok(())
}
