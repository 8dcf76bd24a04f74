//! Measures the release binary over loopback HTTP. Run it through `bench/run`.

mod http;
mod load;
mod server;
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
    workload: Workload,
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
    /// In place of a workload, compares the verifier with bare signature verification.
    #[arg(long, conflicts_with = "workload")]
    verifier: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    let server = Server::start().await?;
    if options.verifier {
        return verifier::compare(&server, Duration::from_secs(options.seconds)).await;
    }
    let mut callers = options.workload.prepare(&server, options.connections.into(), options.sessions).await?;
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
