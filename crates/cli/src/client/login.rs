//! `tokenwheel login`.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tokenwheel_client::{DevicePrompt, Login};

use super::app::{App, as_usage, join_scopes};
use super::choice::Choice;
use super::{paste, vault};
use crate::admin::split_uris;
use crate::duration;
use crate::failure::usage;
use crate::input::variable;
use crate::terminal::{escape, note};

const SYSTEM_OPENER: &str = if cfg!(windows) {
    // Not `start`, whose shell would act on the URL's ampersands.
    "rundll32 url.dll,FileProtocolHandler"
} else if cfg!(target_os = "macos") {
    "open"
} else {
    "xdg-open"
};

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    choice: Choice,
    /// The server, as its metadata names it. Without it, the account logs in as it did last time
    #[arg(long, value_name = "URL", requires = "client_id")]
    issuer: Option<String>,
    /// Where a login begins, for a server that publishes no metadata
    #[arg(long, value_name = "URL", requires_all = ["issuer", "token_url"])]
    authorization_url: Option<String>,
    /// The token endpoint of such a server
    #[arg(long, value_name = "URL", requires = "authorization_url")]
    token_url: Option<String>,
    /// The app's id at that server
    #[arg(long, value_name = "ID", requires = "issuer")]
    client_id: Option<String>,
    /// Scopes to ask for
    #[arg(long, num_args = 1..)]
    scope: Vec<String>,
    /// The URI of an API that the tokens are for. Can be repeated
    #[arg(long, value_name = "URI")]
    resource: Vec<String>,
    /// Push the request first, for a server that requires that of this client alone
    #[arg(long, conflicts_with = "device")]
    pushed: bool,
    /// Show a code to enter in a browser on any device
    #[arg(long, conflicts_with = "redirect_uri")]
    device: bool,
    /// Where the browser comes back; without a port, a free one is used [default: http://127.0.0.1/callback]
    #[arg(long, value_name = "URI")]
    redirect_uri: Option<String>,
    /// Another parameter for the authorization request. Can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = pair)]
    parameter: Vec<(String, String)>,
    /// Only print the URL. Otherwise the program in BROWSER, or the system's browser, opens it
    #[arg(long)]
    no_browser: bool,
    /// How long to wait for the user [default: 5m, or with --device until the code expires]
    #[arg(long, value_name = "DURATION", value_parser = duration::within(1..=86_400))]
    timeout: Option<u64>,
    #[command(flatten)]
    app: App,
}

impl Flags {
    pub async fn run(self) -> Result<()> {
        let (given, browsers) = (self.given_login()?, variable("BROWSER")?);
        let vault = if given.is_some() { vault::open_or_create().await? } else { vault::open().await? };
        let client = vault::client(vault)?.build();
        let name = self.choice.name_if_any(&client).await?.unwrap_or_else(|| "default".to_owned());
        let (account, login) = match given {
            Some(login) => (self.app.account(&client, &name), login),
            None => {
                let unknown = || usage(format!("no earlier login of {name:?} is known: give --issuer and --client-id"));
                (
                    client.account(&name).replacing(),
                    self.add_flags(client.account(&name).last_login().await?.ok_or_else(unknown)?)?,
                )
            }
        };
        let open = |url: &str| {
            // Before the URL is out, since whoever reads it may answer at once.
            let takes_paste = paste::is_possible();
            note(&format!("To log in, open this URL:\n{url}"));
            let has_browser = !self.no_browser && open_browser(browsers.as_deref().unwrap_or(SYSTEM_OPENER), url);
            if !self.no_browser && !has_browser {
                note("No browser could be started. Open the URL yourself.");
            }
            // Where a browser is at hand, a pipe is more likely meant for another command.
            let is_remote = !has_browser || std::env::var_os("SSH_CONNECTION").is_some();
            if takes_paste && (is_remote || io::stdin().is_terminal()) {
                note("A browser on another machine ends on a page that does not load. Paste that page's address here.");
                paste::listen();
            }
        };
        if self.device || login.was_by_device() {
            account.login_by_device(login, show_code).await?;
        } else {
            account.login(login, open).await?;
        }
        note(&format!("Logged in as {}.", escape(&name)));
        if client.accounts().await?.iter().any(|account| account.name == name && !account.has_refresh_token) {
            note(
                "warning: the server gave no refresh token, so this login ends with its access token. Many servers give \
                  one only for --scope offline_access, and Google for --parameter access_type=offline.",
            );
        }
        Ok(())
    }

    fn given_login(&self) -> Result<Option<Login>> {
        let Some((issuer, client_id)) = self.issuer.as_ref().zip(self.client_id.as_ref()) else { return Ok(None) };
        let mut login = Login::new(issuer, client_id).map_err(as_usage)?;
        if let Some((start, token)) = self.authorization_url.as_ref().zip(self.token_url.as_ref()) {
            login = login.endpoints(start, token).map_err(as_usage)?;
        }
        self.add_flags(login).map(Some)
    }

    fn add_flags(&self, mut login: Login) -> Result<Login> {
        login = self.app.profile.into_iter().fold(login.scope(&join_scopes(&self.scope)), Login::profile);
        login = split_uris(&self.resource).into_iter().fold(login, Login::resource);
        if let Some(seconds) = self.timeout {
            login = login.timeout(Duration::from_secs(seconds));
        }
        if self.pushed {
            login = login.pushed();
        }
        if self.app.dpop {
            login = login.dpop();
        }
        login = self.parameter.iter().fold(login, |login, (name, value)| login.parameter(name, value));
        if let Some(uri) = &self.redirect_uri {
            login = login.redirect_uri(uri);
        }
        if let Some(secret) = self.app.secrets.client_secret()? {
            login = login.client_secret(secret);
        }
        if self.app.secret_in_body {
            login = login.secret_in_body();
        }
        if let Some(key) = self.app.secrets.app_key()? {
            login = login.app_key(key);
        }
        Ok(login)
    }
}

fn show_code(prompt: &DevicePrompt) {
    let (page, code) = (escape(&prompt.verification_uri), escape(&prompt.user_code));
    note(&format!("To log in, open this URL on any device:\n{page}\nEnter the code {code}"));
    if let Some(page) = &prompt.verification_uri_complete {
        note(&format!("Or open this one, and check that it shows that code:\n{}", escape(page)));
    }
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("write it as NAME=VALUE")
}

/// `commands` is a list like `PATH`. In each, `%s` stands for the URL, which otherwise comes last.
/// No shell is involved, since the server chose part of the URL.
fn open_browser(commands: &str, url: &str) -> bool {
    commands.split(if cfg!(windows) { ';' } else { ':' }).any(|line| {
        let words = if Path::new(line).is_file() { vec![line] } else { line.split_whitespace().collect() };
        let Some((program, arguments)) = words.split_first() else { return false };
        let mut command = Command::new(program);
        command.args(arguments.iter().map(|word| word.replace("%s", url))).args((!line.contains("%s")).then_some(url));
        // A browser lives long and starts other programs: it gets none of our secrets.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"TOKENWHEEL_")) {
            command.env_remove(name);
        }
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().is_ok()
    })
}
