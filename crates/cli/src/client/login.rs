//! `tokenwheel login`.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use clap::{Args, value_parser};
use tokenwheel_client::{DevicePrompt, Login};

use super::app::{App, as_usage};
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
    /// The server, as its metadata names it
    #[arg(long, value_name = "URL")]
    issuer: String,
    /// The app's id at that server
    #[arg(long, value_name = "ID")]
    client_id: String,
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
    /// How long to wait for the user [default: 300, or with --device until the code expires]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u64).range(1..=86_400))]
    timeout: Option<u64>,
    #[command(flatten)]
    app: App,
}

impl Flags {
    pub async fn run(self) -> Result<()> {
        let (login, browsers) = (self.login()?, variable("BROWSER")?);
        let open = |url: &str| {
            note(&format!("To log in, open this URL:\n{url}"));
            if !self.no_browser && !open_browser(browsers.as_deref().unwrap_or(SYSTEM_OPENER), url) {
                note("No browser could be started. Open the URL on this machine yourself.");
            }
        };
        let account = self.app.account().await?;
        if self.device {
            account.login_by_device(login, show_code).await?;
        } else {
            account.login(login, open).await?;
        }
        note(&format!("Logged in as {}.", escape(&self.app.name)));
        Ok(())
    }

    fn login(&self) -> Result<Login> {
        let mut login = Login::new(&self.issuer, &self.client_id).map_err(as_usage)?;
        login = login.scope(&self.scope.join(" ")).profile(self.app.profile);
        login = self.resource.iter().fold(login, Login::resource);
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
