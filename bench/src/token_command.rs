//! How long `tokenwheel token` takes, from start to exit, when the token is cached.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use crate::http::JSON;
use crate::load::percentile;
use crate::server::{Server, binary};

const RUNS: usize = 300;

pub async fn measure(server: &Server) -> Result<()> {
    let mut admin = server.admin().await?;
    admin
        .post("/admin/v1/clients", JSON, json!({"client_id": "cli", "name": "CLI", "type": "public"}).to_string())
        .await?;
    let session =
        admin.post("/admin/v1/sessions", JSON, json!({"client_id": "cli", "subject": "user"}).to_string()).await?;
    let session: Value = serde_json::from_slice(&session)?;

    let (binary, key) = (binary()?, BASE64_STANDARD.encode(rand::random::<[u8; 32]>()));
    let run = |args: &[&str], input: &str| {
        let mut command = Command::new(&binary);
        command.args(args).env("TOKENWHEEL_VAULT", server.folder().join("vault")).env("TOKENWHEEL_VAULT_KEY", &key);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        child.stdin.take().context("no input")?.write_all(input.as_bytes())?;
        let output = child.wait_with_output()?;
        ensure!(output.status.success(), "tokenwheel {} failed", args[0]);
        Ok(output.stdout)
    };
    let token_url = format!("http://{}/oauth/token", server.address);
    run(
        &["account", "add", "me", "--client-id", "cli", "--token-url", &token_url],
        session["refresh_token"].as_str().context("no token")?,
    )?;
    let cached = run(&["token", "me"], "")?;

    let mut times = Vec::new();
    for _ in 0..RUNS {
        let started = Instant::now();
        ensure!(run(&["token", "me"], "")? == cached, "the token was not the cached one");
        times.push(started.elapsed());
    }
    println!(
        "tokenwheel token, {RUNS} runs: p50 {:.1?}, p99 {:.1?}",
        percentile(&mut times, 50),
        percentile(&mut times, 99)
    );
    Ok(())
}
