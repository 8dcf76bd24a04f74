//! Measures the release binary over loopback HTTP. Run it through `bench/run`.

mod browser;
mod compare;
mod dpop;
mod http;
mod import;
mod lists;
mod load;
mod process;
mod seed;
mod server;
mod token_command;
mod verifier;
mod workload;

use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use tokenwheel_core::keys::SigningAlgorithm::{Es256, Rs256};

use crate::compare::{Comparison, Row, USUAL_ROWS};
use crate::load::Measurement;
use crate::server::{Product, Server, Storage};
use crate::workload::{Request, Workload};

#[derive(Parser)]
struct Options {
    #[arg(value_enum, default_value = "refresh")]
    benchmark: Benchmark,
    /// The rows of `compare`.
    #[arg(long, value_enum, value_delimiter = ',', default_value = USUAL_ROWS)]
    rows: Vec<Row>,
    /// Use PostgreSQL instead of SQLite.
    #[arg(long)]
    postgres: bool,
    /// Send this many requests a second, instead of as many as are answered.
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    rate: Option<u32>,
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..=4096))]
    connections: u16,
    /// How many sessions the requests are spread over. At least one for each connection.
    #[arg(long, default_value_t = 64)]
    sessions: usize,
    /// The length of each run.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Benchmark {
    /// Tokenwheel against oidc-provider. It takes only --rows, --seconds and --runs.
    Compare,
    /// Durable refresh chains: each must give a new token, and the next uses it.
    Refresh,
    /// The same with an ES256 ID token.
    IdEs256,
    /// The same with an RS256 ID token.
    IdRs256,
    /// The same with a DPoP proof, and no ID token.
    Dpop,
    /// A signed-in user's authorization, and the exchange of its code.
    Login,
    ClientCredentials,
    /// Of opaque tokens, each of which must be active.
    Introspection,
    /// The verifier against bare signature verification.
    Verifier,
    /// `tokenwheel token` with a cached token.
    TokenCommand,
    /// The console's lists and searches at a million sessions.
    Lists,
    /// `tokenwheel admin import` of a million tokens.
    Import,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    let length = Duration::from_secs(options.seconds);
    let server = || Server::start(Storage::Sqlite);
    match options.benchmark {
        Benchmark::Compare => Comparison::new(length, options.runs).run(&options.rows).await,
        Benchmark::Refresh => under_load(Request::Refresh, length, &options).await,
        Benchmark::IdEs256 => under_load(Request::OpenIdRefresh(Es256), length, &options).await,
        Benchmark::IdRs256 => under_load(Request::OpenIdRefresh(Rs256), length, &options).await,
        Benchmark::Dpop => under_load(Request::DpopRefresh, length, &options).await,
        Benchmark::Login => under_load(Request::Login, length, &options).await,
        Benchmark::ClientCredentials => under_load(Request::ClientCredentials, length, &options).await,
        Benchmark::Introspection => under_load(Request::Introspection, length, &options).await,
        Benchmark::Verifier => verifier::compare(&server().await?, length).await,
        Benchmark::TokenCommand => token_command::measure(&server().await?).await,
        Benchmark::Import => import::measure(&server().await?).await,
        Benchmark::Lists => lists::measure(&server().await?).await,
    }
}

async fn under_load(request: Request, length: Duration, options: &Options) -> Result<()> {
    let storage = if options.postgres { Storage::Postgres } else { Storage::Sqlite };
    let workload = Workload { request, storage, connections: options.connections.into(), sessions: options.sessions };
    let mut subject = workload.prepare(Product::Tokenwheel).await?;
    load::measure(&mut subject, Duration::from_secs(1), None).await?;

    let mut runs = Vec::new();
    for run in 1..=options.runs {
        let measured = load::measure(&mut subject, length, options.rate).await?;
        println!("run {run}: {measured}");
        runs.push(measured);
    }
    println!("median: {}", Measurement::median(&runs));
    println!("server's peak memory: {:.1} MiB", subject.server.peak_memory_mib()?);
    Ok(())
}
