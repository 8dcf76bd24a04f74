//! `tokenwheel admin`: commands on top of the admin API.

mod admin_tokens;
mod api;
mod app_keys;
mod audit;
mod branding;
mod clients;
mod commas;
mod configuration;
mod fields;
mod import;
mod output;
mod providers;
mod removal;
mod revoke;
mod roles;
mod scopes;
mod sessions;
mod signing_keys;
mod target;
mod token_keys;
mod user_security;
mod users;
mod webhooks;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};

use self::api::Api;
pub use self::commas::uris as split_uris;
pub use self::output::Output;
use self::target::Target;
use crate::data_dir::DataDir;
use crate::input::variable;

const AFTER_HELP: &str = "\
By default these commands reach the server that runs from the data folder.
For another, set TOKENWHEEL_URL and TOKENWHEEL_ADMIN_TOKEN or TOKENWHEEL_ADMIN_TOKEN_FILE.";

#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct Admin {
    /// The local server's data folder [default: TOKENWHEEL_DATA_DIR, or ./tokenwheel-data]
    #[arg(long, global = true, value_name = "DIR", display_order = 100)]
    data_dir: Option<PathBuf>,
    /// Print JSON in place of tables
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Apps that may ask for tokens
    #[command(subcommand)]
    Clients(clients::Command),
    /// Keys that an app shows on every call
    #[command(subcommand)]
    AppKeys(app_keys::Command),
    /// People and institutions that tokens stand for
    #[command(subcommand)]
    Users(users::Command),
    /// Other servers at which users may sign in
    #[command(subcommand)]
    Providers(providers::Command),
    /// Descriptions and rules for scopes
    #[command(subcommand)]
    Scopes(scopes::Command),
    /// Create or change the scopes, clients and providers in a file: all of them, or none
    Apply(configuration::Apply),
    /// Print the scopes, clients and providers as such a file, without secrets
    Export,
    /// Logins, and why they ended
    #[command(subcommand)]
    Sessions(sessions::Command),
    /// End the sessions that match every condition given
    Revoke(revoke::Command),
    /// Bring in another server's clients, users or live refresh tokens
    Import(import::Command),
    /// Users who may do everything in the console
    #[command(subcommand)]
    Operators(roles::Operators),
    /// Users who may see an app's dashboard
    #[command(subcommand)]
    Owners(roles::Owners),
    /// Named tokens for this API, with limited rights
    #[command(subcommand)]
    AdminTokens(admin_tokens::Command),
    /// The keys that sign JWTs
    #[command(subcommand)]
    SigningKeys(signing_keys::Command),
    /// The keys of refresh tokens, opaque tokens and stored secrets
    #[command(subcommand)]
    TokenKeys(token_keys::Command),
    /// Signed notices of reuse and revocation
    #[command(subcommand)]
    Webhooks(webhooks::Command),
    /// The name, colours and logo on the pages that users see
    #[command(subcommand)]
    Branding(branding::Command),
    /// List admin actions and security events, newest first
    AuditLog(audit::Command),
}

impl Admin {
    pub fn run(self) -> Result<()> {
        let folder = DataDir::new(self.data_dir.or(variable("TOKENWHEEL_DATA_DIR")?.map(PathBuf::from)));
        let api = Api::new(Target::find(&folder)?)?;
        let output = if self.json { Output::Json } else { Output::Tables };
        match self.command {
            Command::Clients(command) => command.run(&api, output),
            Command::AppKeys(command) => command.run(&api, output),
            Command::Users(command) => command.run(&api, output),
            Command::Providers(command) => command.run(&api, output),
            Command::Scopes(command) => command.run(&api, output),
            Command::Apply(command) => command.run(&api, output),
            Command::Export => configuration::export(&api, output),
            Command::Sessions(command) => command.run(&api, output),
            Command::Operators(command) => command.run(&api, output),
            Command::Owners(command) => command.run(&api, output),
            Command::AdminTokens(command) => command.run(&api, output),
            Command::SigningKeys(command) => command.run(&api, output),
            Command::TokenKeys(command) => command.run(&api, output),
            Command::Webhooks(command) => command.run(&api, output),
            Command::Branding(command) => command.run(&api, output),
            Command::AuditLog(command) => command.run(&api, output),
            Command::Import(command) => command.run(&api, output),
            Command::Revoke(command) => command.run(&api, output),
        }
    }
}
