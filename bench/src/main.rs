//! Measures the release binary over loopback HTTP. Run it through `bench/run`.

mod http;
mod import;
mod lists;
mod load;
mod server;
mod token_command;
mod verifier;
mod workload;

use std::time::Duration;

use anyhow::Result;
use clap::Parser;

use crate::load::Measurement;
use crate::server::Server;
use crate::workload::Workload;

#[derive(Parser)]
struct Options {
    #[arg(value_enum, default_value = "refresh")]
    benchmark: Benchmark,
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
    /// Durable refresh chains: each must give a new token, and the next uses it.
    Refresh,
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
    let server = Server::start().await?;
    match options.benchmark {
        Benchmark::Refresh => under_load(&server, Workload::Refresh, &options).await,
        Benchmark::ClientCredentials => under_load(&server, Workload::ClientCredentials, &options).await,
        Benchmark::Introspection => under_load(&server, Workload::Introspection, &options).await,
        Benchmark::Verifier => verifier::compare(&server, Duration::from_secs(options.seconds)).await,
        Benchmark::TokenCommand => token_command::measure(&server).await,
        Benchmark::Import => import::measure(&server).await,
        Benchmark::Lists => lists::measure(&server).await,
    }
}

async fn under_load(server: &Server, workload: Workload, options: &Options) -> Result<()> {
    let mut callers = workload.prepare(server, options.connections.into(), options.sessions).await?;
    load::measure(&mut callers, Duration::from_secs(1)).await?;

    let mut runs = Vec::new();
    for run in 1..=options.runs {
        let measured = load::measure(&mut callers, Duration::from_secs(options.seconds)).await?;
        println!("run {run}: {measured}");
        runs.push(measured);
    }
    println!("median: {}", Measurement::median(runs));
    println!("server's peak memory: {:.1} MiB", server.peak_memory_mib()?);
    Ok(())
}
