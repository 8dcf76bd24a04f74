//! The client commands: `login`, `account`, `status`, `token`, `headers`, `call`, `keep-alive`, `logout` and `completions`.

mod account;
mod app;
mod choice;
mod deadline;
mod keep_alive;
mod login;
mod logout;
mod paste;
mod request;
mod status;
mod token;
mod vault;

use anyhow::{Result, anyhow};
use clap::Subcommand;
use tokenwheel_client::Error;
use tokio::runtime::Builder;

use crate::failure::{Failure, temporary};
use crate::terminal::{print, quote};

#[derive(Subcommand)]
pub enum Command {
    /// Log in by browser or with a device code, and keep the tokens in the vault
    #[command(after_help = format!("{}\n{}", app::VARIABLES, vault::VARIABLES))]
    Login(Box<login::Flags>),
    /// Add, change and list the vault's accounts
    #[command(subcommand, after_help = vault::VARIABLES)]
    Account(account::Command),
    /// Say whether an account is logged in, and where, without a network call
    #[command(after_help = format!("{}\n\n{EXIT_CODES}", vault::VARIABLES))]
    Status(status::Flags),
    /// Refresh each session once, so that none ends for being idle. Run it from a timer
    #[command(after_help = format!("{}\n\n{EXIT_CODES}", vault::VARIABLES))]
    KeepAlive(keep_alive::Flags),
    /// Print a valid access token, and nothing else
    #[command(after_help = format!("{}\n\n{EXIT_CODES}", vault::VARIABLES))]
    Token(token::Flags),
    /// Print the headers that authorize one request, with the app key and a DPoP proof if they are needed
    #[command(override_usage = "tokenwheel headers [OPTIONS] [NAME] <URL>")]
    #[command(after_help = format!("{}\n\n{EXIT_CODES}", vault::VARIABLES))]
    Headers(request::HeaderFlags),
    /// Make one request with an account's headers, and print the answer's body. After a 401, refresh and retry once
    #[command(override_usage = "tokenwheel call [OPTIONS] [NAME] <URL>")]
    #[command(mut_arg("timeout", |arg| arg.help("How long to wait for a token, and how long for each answer")))]
    #[command(after_help = format!("{}\n\n{EXIT_CODES}", vault::VARIABLES))]
    Call(request::CallFlags),
    /// Remove an account, and revoke its session unless others share it
    #[command(after_help = vault::VARIABLES)]
    Logout(logout::Flags),
}

const EXIT_CODES: &str = "Exit codes: 0 done; 1 other error; 2 usage; 3 log in again; \
                          4 temporary failure, tokens kept; 5 vault locked or wrong key.";

impl Command {
    pub fn run(self) -> Result<()> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let result = runtime.block_on(async {
            match self {
                Self::Login(flags) => flags.run().await,
                Self::Account(command) => command.run().await,
                Self::Token(flags) => flags.run().await,
                Self::Headers(flags) => flags.run().await,
                Self::Call(flags) => flags.run().await,
                Self::Status(flags) => flags.run().await,
                Self::KeepAlive(flags) => flags.run().await,
                Self::Logout(flags) => flags.run().await,
            }
        });
        // A stuck DNS lookup or keyring must not outlast the timeout.
        runtime.shutdown_background();
        result.map_err(|error| error.downcast().map_or_else(|other| other, with_exit_code))
    }
}

/// Through a buffer, because the generator panics if its reader has gone.
pub fn print_completions(shell: clap_complete::Shell, mut command: clap::Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "tokenwheel", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())
}

fn with_exit_code(error: Error) -> anyhow::Error {
    match &error {
        Error::SessionEnded(_) | Error::UnknownAccount(_) => {
            let cause = error.to_string();
            let cause = cause.trim_end_matches('.');
            Failure::LogInAgain(format!("{cause}. Log in with `tokenwheel login NAME` or `tokenwheel account add`"))
                .into()
        }
        // OpenID Connect Core §3.1.2.6, and Auth0. The tokens are kept, since they may work again from another network.
        Error::Refused { code: Some(code), .. }
            if matches!(&**code, "interaction_required" | "login_required" | "consent_required" | "mfa_required") =>
        {
            Failure::LogInAgain(format!("{error}. Log in again with `tokenwheel login NAME`")).into()
        }
        Error::Temporary { retry_after: Some(wait), .. } => {
            temporary(format!("{error}. Try again in {:.0} s", wait.as_secs_f64().ceil()))
        }
        Error::Temporary { .. } => temporary(error.to_string()),
        Error::VaultLocked(_) | Error::WrongKey(_) => Failure::VaultLocked(error.to_string()).into(),
        Error::Configuration(cause) if cause.ends_with("publishes no OAuth or OpenID metadata") => {
            anyhow!("{error}. Check --issuer, or add --authorization-url and --token-url")
        }
        Error::AccountExists(name) => {
            anyhow!("{error}. Add --replace to drop its tokens, or run `tokenwheel logout {}` first", quote(name))
        }
        _ => error.into(),
    }
}
