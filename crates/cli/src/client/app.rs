//! What `login` and `account add` share: who the app is.

use anyhow::Result;
use clap::Args;
use secrecy::ExposeSecret;
use tokenwheel_client::{Account, AppKey, Client, Error, Profile};

use crate::failure::usage;
use crate::input::Secret;
use crate::terminal::{escape, note};

pub const VARIABLES: &str =
    "A client secret comes from TOKENWHEEL_CLIENT_SECRET, and an app key from TOKENWHEEL_APP_KEY.";

#[derive(Args)]
pub struct App {
    /// The kind of server: standard, metamask, omc, fractal or zaikio [default: standard]
    #[arg(long)]
    pub profile: Option<Profile>,
    /// Send the client secret as a form field, not in HTTP Basic
    #[arg(long)]
    pub secret_in_body: bool,
    /// Bind the tokens to a key that stays in the vault (DPoP). Call APIs with `tokenwheel call` or `headers`
    #[arg(long)]
    pub dpop: bool,
    #[command(flatten)]
    pub secrets: Secrets,
    /// If the name is logged in, drop its tokens without revoking them
    #[arg(long)]
    replace: bool,
}

#[derive(Args)]
pub struct Secrets {
    /// The header that carries TOKENWHEEL_APP_KEY
    #[arg(long, value_name = "NAME", default_value = "X-App-Key")]
    app_key_header: String,
}

impl App {
    pub fn account(&self, client: &Client, name: &str) -> Account {
        if self.replace { client.account(name).replacing() } else { client.account(name) }
    }
}

impl Secrets {
    pub fn client_secret(&self) -> Result<Option<String>> {
        Ok(Secret::from_environment("TOKENWHEEL_CLIENT_SECRET")?.map(|secret| secret.text.expose_secret().to_owned()))
    }

    pub fn app_key(&self) -> Result<Option<AppKey>> {
        let parse = |key: Secret| AppKey::in_header(&self.app_key_header, key.text.expose_secret()).map_err(as_usage);
        Secret::from_environment("TOKENWHEEL_APP_KEY")?.map(parse).transpose()
    }
}

/// Commas stay, since only the server knows its scopes, and some, such as Slack's, want them joined so.
pub fn join_scopes(flags: &[String]) -> String {
    let scope = flags.join(" ");
    if let Some(name) = scope.split_whitespace().find(|name| name.contains(',')) {
        note(&escape(&format!("Note: {name:?} is sent as one scope. Most servers want several separated by spaces.")));
    }
    scope
}

/// For a step that calls no server, where a wrong setting can only have come from the user.
pub fn as_usage(error: Error) -> anyhow::Error {
    match error {
        Error::Configuration(cause) => usage(cause),
        other => other.into(),
    }
}
