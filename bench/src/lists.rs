//! How long the lists and searches behind the console take on a large database.

use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::http::JSON;
use crate::load::percentile;
use crate::server::Server;

const SESSIONS: u32 = 1_000_000;
const USERS: u32 = 250_000;
const CLIENTS: u32 = 10;
const RUNS: usize = 21;

pub async fn measure(server: &Server) -> Result<()> {
    let mut admin = server.admin().await?;
    for index in 0..CLIENTS {
        let client = json!({"client_id": format!("app-{index}"), "name": "App", "scopes": ["read"]});
        admin.post("/admin/v1/clients", JSON, client.to_string()).await?;
    }
    let minted =
        admin.post("/admin/v1/sessions", JSON, json!({"client_id": "app-0", "subject": "real"}).to_string()).await?;
    let minted: Value = serde_json::from_slice(&minted)?;
    fill(server)?;

    let mut admin = server.admin().await?;
    let window = "created_after=2026-01-05T00:00:00Z&created_before=2026-01-06T00:00:00Z";
    let lists = [
        "/sessions".to_owned(),
        "/sessions?client_id=app-3".to_owned(),
        "/sessions?client_id=app-3&active_only=true".to_owned(),
        "/sessions?subject=user-77".to_owned(),
        "/sessions?subject=user-77&client_id=app-7".to_owned(),
        format!("/sessions?{window}"),
        format!("/sessions?client_id=app-3&{window}"),
        format!("/sessions/{}", minted["session_id"].as_str().context("no session")?),
        "/users?cursor=user-5".to_owned(),
        "/users?username=name-77".to_owned(),
        "/clients/app-3/consents".to_owned(),
        "/clients/app-3/consents/count".to_owned(),
        "/clients/app-3/consents?search=nobody".to_owned(),
        "/clients/app-3/consents?status=rejected".to_owned(),
    ];
    let searches = [
        ("/admin/v1/session-lookups", json!({"token": minted["refresh_token"]}), "a pasted token"),
        ("/admin/v1/revocations", json!({"subject": "user-77", "dry_run": true}), "count a user's sessions"),
        ("/admin/v1/revocations", json!({"client_id": "app-3", "dry_run": true}), "count an app's 100,000 sessions"),
    ];
    println!("{SESSIONS} sessions, {USERS} users, {CLIENTS} clients; the median of {RUNS}");
    for path in lists {
        report(&path, async || admin.get(&format!("/admin/v1{path}")).await.map(drop)).await?;
    }
    for (path, body, name) in searches {
        report(name, async || admin.post(path, JSON, body.to_string()).await.map(drop)).await?;
    }
    Ok(())
}

async fn report(name: &str, mut call: impl AsyncFnMut() -> Result<()>) -> Result<()> {
    let mut times = Vec::new();
    for _ in 0..RUNS {
        let started = Instant::now();
        call().await?;
        times.push(started.elapsed());
    }
    println!("{:>9.1?}  {name}", percentile(&mut times, 50));
    Ok(())
}

/// Straight into the file, which is far quicker than a million logins. One session a second from
/// the start of 2026; every third is revoked.
fn fill(server: &Server) -> Result<()> {
    let numbers = |count: u32| {
        format!("WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count})")
    };
    let (each_user, each_session, time) = (numbers(USERS), numbers(SESSIONS), "1767225600000 + n * 1000");
    rusqlite::Connection::open(server.database())?.execute_batch(&format!(
        "PRAGMA cache_size = -500000; BEGIN;
         {each_user} INSERT INTO users (id, kind, disabled, permissions_version, epoch, created_at, username, username_key, attributes)
            SELECT 'user-' || n, 'person', 0, 0, 1, {time}, 'name-' || n, 'name-' || n, '{{}}' FROM numbers;
         {each_user} INSERT INTO consents (subject, client_id, granted, declined, updated_at)
            SELECT 'user-' || n, 'app-' || (n % {CLIENTS}), 'read', '', {time} FROM numbers;
         {each_session} INSERT INTO sessions (id, client_id, subject, scope, created_at, generation, seen_generation, attempts, refreshed_at,
                access_expires_at, permissions_version, revoked_at, revoked_reason, refreshes, retries, reuses, events)
            SELECT unhex(printf('%012x', {time}) || hex(randomblob(10))), 'app-' || (n % {CLIENTS}), 'user-' || (n % {USERS}), 'read',
                {time}, 0, 0, x'', {time}, {time}, 0, iif(n % 3, NULL, 9000000000000), iif(n % 3, NULL, 'logout'), 0, 0, 0, 0 FROM numbers;
         COMMIT; PRAGMA wal_checkpoint(TRUNCATE);"
    ))?;
    Ok(())
}
