//! How long `tokenwheel admin import` takes over a million tokens, and how much memory.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tokio::process::Command;

use crate::http::{Connection, FORM, JSON};
use crate::process::peak_memory_mib;
use crate::server::{Server, binary};

const TOKENS: u32 = 1_000_000;

pub async fn measure(server: &Server) -> Result<()> {
    let client = json!({"client_id": "app", "name": "App", "type": "public", "scopes": ["read", "write"]});
    server.admin().await?.post("/admin/v1/clients", JSON, client.to_string()).await?;

    // The hardest case: each token has a user of its own, and the file is in no order.
    let path = server.folder().join("tokens.csv");
    let (mut file, mut token) = (BufWriter::new(File::create(&path)?), String::new());
    writeln!(file, "client_id,subject,scope,refresh_token,expires_at")?;
    for _ in 0..TOKENS {
        token = format!("{:032x}{:032x}", rand::random::<u128>(), rand::random::<u128>());
        writeln!(file, "app,{:032x},read write,{token},2099-01-01T00:00:00Z", rand::random::<u128>())?;
    }
    file.flush()?;

    let started = Instant::now();
    let mut command = Command::new(binary()?);
    command.args(["admin", "--json", "--data-dir"]).arg(server.folder()).args(["import", "tokens"]).arg(&path);
    let mut child = command.stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let (process_id, mut peak_mib) = (child.id().context("the import did not start")?, 0.0);
    while child.try_wait()?.is_none() {
        peak_mib = peak_memory_mib(process_id).unwrap_or(peak_mib);
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    let (elapsed, output) = (started.elapsed(), child.wait_with_output().await?);
    ensure!(output.status.success(), "the import failed");
    let summary: Value = serde_json::from_slice(&output.stdout)?;
    ensure!(summary["imported"] == TOKENS, "not every token was imported: {summary}");

    let refresh = format!("grant_type=refresh_token&client_id=app&refresh_token={token}");
    Connection::open(server.address, "Bearer unused").await?.post("/oauth/token", FORM, refresh).await?;
    println!("{TOKENS} tokens imported in {elapsed:.1?}");
    println!("peak memory: command {peak_mib:.1} MiB, server {:.1} MiB", server.peak_memory_mib()?);
    Ok(())
}
