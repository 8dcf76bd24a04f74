//! `tokenwheel account`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use tokenwheel_client::{AccountInfo, AccountState, Provider};

use super::app::{self, App, Secrets, as_usage};
use super::vault;
use crate::admin::Output;
use crate::failure::usage;
use crate::input::read_text;
use crate::terminal::{escape, note};

#[derive(Subcommand)]
pub enum Command {
    /// Store the refresh token read from standard input, without a network call
    #[command(after_help = format!("{}\n{}", app::VARIABLES, vault::VARIABLES))]
    Add(Box<Add>),
    /// Store a changed client secret or app key, and keep the session
    #[command(after_help = app::VARIABLES)]
    Update {
        /// The account
        name: String,
        #[command(flatten)]
        secrets: Secrets,
        /// From now on, send token requests as JSON
        #[arg(long)]
        json_body: bool,
    },
    /// Make an account the one that commands use when none is named
    Use {
        /// The account
        name: String,
    },
    /// Show the accounts and their state, without secrets
    List {
        /// Print JSON in place of a table
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub struct Add {
    /// A name of your choice for the account
    name: String,
    /// The server's token endpoint
    #[arg(long, value_name = "URL")]
    token_url: String,
    /// The app's id at that server
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,
    /// Where to revoke at logout [default: from the server's metadata]
    #[arg(long, value_name = "URL")]
    revocation_url: Option<String>,
    /// Send token requests as JSON from the start, and not only after a 415
    #[arg(long)]
    json_body: bool,
    /// Act as the app itself: use the client secret, and read no refresh token
    #[arg(long, requires = "client_id")]
    client_credentials: bool,
    /// Scopes to ask for with --client-credentials
    #[arg(long, num_args = 1.., requires = "client_credentials")]
    scope: Vec<String>,
    #[command(flatten)]
    app: App,
}

impl Command {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Add(add) => add.run().await,
            Self::Update { name, secrets, json_body } => update(&name, &secrets, json_body).await,
            Self::Use { name } => {
                vault::client(vault::open().await?)?.build().account(&name).make_default().await?;
                note(&format!("The default account is now {}.", escape(&name)));
                Ok(())
            }
            Self::List { json } => {
                let accounts = vault::client(vault::open().await?)?.build().accounts().await?;
                let output = if json { Output::Json } else { Output::Tables };
                output.list(
                    accounts.iter().map(row).collect(),
                    &["name", "state", "profile", "client_id", "token_url", "default"],
                )
            }
        }
    }
}

impl Add {
    async fn run(self) -> Result<()> {
        let provider = self.provider()?;
        let account =
            async || anyhow::Ok(self.app.account(&vault::client(vault::open_or_create().await?)?.build(), &self.name));
        let added = if self.client_credentials {
            self.app
                .secrets
                .client_secret()?
                .ok_or_else(|| usage("--client-credentials needs TOKENWHEEL_CLIENT_SECRET"))?;
            account().await?.add_client_credentials(provider, &app::join_scopes(&self.scope)).await
        } else {
            let token = read_refresh_token()?;
            account().await?.add_refresh_token(provider, &token).await
        };
        added.map_err(as_usage)?;
        note(&format!("Added {}.", escape(&self.name)));
        Ok(())
    }

    fn provider(&self) -> Result<Provider> {
        let mut provider =
            Provider::new(&self.token_url).map_err(as_usage)?.profile(self.app.profile.unwrap_or_default());
        if let Some(id) = &self.client_id {
            provider = provider.client_id(id);
        }
        if let Some(secret) = self.app.secrets.client_secret()? {
            provider = provider.client_secret(secret);
        }
        if self.json_body {
            provider = provider.json_body();
        }
        if self.app.dpop {
            provider = provider.dpop();
        }
        if self.app.secret_in_body {
            provider = provider.secret_in_body();
        }
        if let Some(key) = self.app.secrets.app_key()? {
            provider = provider.app_key(key);
        }
        match &self.revocation_url {
            Some(url) => provider.revocation_url(url).map_err(as_usage),
            None => Ok(provider),
        }
    }
}

fn read_refresh_token() -> Result<String> {
    let text = if io::stdin().is_terminal() {
        rpassword::prompt_password("Refresh token: ").context("cannot read the refresh token")?
    } else {
        read_text(io::stdin()).context("cannot read standard input")?
    };
    // A whole reply, `jq` without `-r`, or `jq` on a reply that has no such field.
    let token = text.trim();
    if token.is_empty() || token.contains('\n') || token.starts_with(['{', '"']) || token == "null" {
        return Err(usage("standard input must hold the refresh token alone, on one line, without quotes or JSON"));
    }
    Ok(text)
}

async fn update(name: &str, secrets: &Secrets, json_body: bool) -> Result<()> {
    let (secret, key) = (secrets.client_secret()?, secrets.app_key()?);
    if secret.is_none() && key.is_none() && !json_body {
        return Err(usage("set TOKENWHEEL_CLIENT_SECRET or TOKENWHEEL_APP_KEY to the new value"));
    }
    let account = vault::client(vault::open().await?)?.build().account(name);
    if let Some(secret) = secret {
        account.set_client_secret(secret).await.map_err(as_usage)?;
    }
    if let Some(key) = key {
        account.set_app_key(key).await?;
    }
    if json_body {
        account.set_json_body().await?;
    }
    note(&format!("Updated {}.", escape(name)));
    Ok(())
}

pub fn row(account: &AccountInfo) -> Value {
    let state = match account.state {
        AccountState::Ready => "ready",
        AccountState::Ended => "ended",
        _ => "needs-refresh",
    };
    json!({
        "name": account.name,
        "state": state, "default": account.is_default, "has_refresh_token": account.has_refresh_token,
        "profile": account.profile,
        "client_id": account.client_id,
        "token_url": account.token_url,
        "scope": account.scope,
        "grant_id": account.grant_id,
    })
}
