//! The `tokenwheel` binary: arguments in, text out, no rules.

mod admin;
mod client;
mod data_dir;
mod demo;
mod duration;
mod examples;
mod failure;
mod input;
mod maintenance;
mod serve;
mod signals;
mod table;
mod terminal;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(version, about, max_term_width = 120)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the token server
    Serve(serve::Flags),
    /// Play a login, a refresh, a lost reply, a theft and a revocation on a throw-away server
    Demo(demo::Flags),
    /// Manage a running server's clients, users, scopes and sessions
    Admin(Box<admin::Admin>),
    #[command(flatten)]
    Maintenance(maintenance::Command),
    #[command(flatten)]
    Client(client::Command),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let matches = examples::add_to(Cli::command()).try_get_matches();
    let command = match matches.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli.command,
        Err(error) => return failure::report_arguments(error),
    };
    let result = match command {
        Command::Serve(flags) => serve::run(&flags),
        Command::Demo(flags) => flags.run(),
        Command::Admin(admin) => admin.run(),
        Command::Maintenance(command) => command.run(),
        Command::Client(command) => command.run(),
        Command::Completions { shell } => client::print_completions(shell, Cli::command()),
    };
    result.map_or_else(|error| failure::report(&error), |()| ExitCode::SUCCESS)
}
