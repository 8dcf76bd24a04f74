//! Uses every kind of secret against the real binary, then searches all that it wrote for them.
//!
//! To cover a new flow, write a function that goes through [`Run`], and call it below.

mod browser_flows;
mod cardsavr;
mod program_flows;
mod run;
mod search;

use std::collections::BTreeSet;
use std::process::Command;

use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tokenwheel_core::secret::generate;
use tokenwheel_store::Database;
use tokenwheel_testkit::{Backend, TestDatabase, on_both_stores};

use self::run::Run;
use self::search::found_in;
use crate::harness::{Ran, SERVE, Shell, text};

on_both_stores!(no_secret_of_a_full_run_is_stored_or_logged);

async fn no_secret_of_a_full_run_is_stored_or_logged(backend: Backend) {
    let (mut shell, database) = Shell::with_database(backend).await;
    let mut server = shell.set("RUST_LOG", "trace").start(&format!("{SERVE} --log-level trace --log-format json"));
    let setup_link = std::iter::repeat_with(|| server.line()).take(20).find(|line| line.contains("/setup?")).unwrap();
    let run = &mut Run::new(shell, &server.url);
    run.note(&database.master_key_text);

    program_flows::webhooks(run).await;
    program_flows::refresh_reuse_and_revocation(run).await;
    program_flows::credentials_of_programs(run).await;
    program_flows::hand_off(run).await;
    program_flows::import(run).await;
    program_flows::failing_requests(run).await;
    browser_flows::setup_and_reset(run, setup_link.trim()).await;
    browser_flows::code_flow_with_totp(run).await;
    browser_flows::host_login(run).await;
    browser_flows::device_flow(run).await;
    cardsavr::log_in_and_grant(run).await;

    // A name is no secret, so this one is stored, and logged with the revocation. The search must find it.
    let planted = run.note(generate("tw_planted_").expose_secret());
    run.admin("POST", "/users", json!({"id": planted, "username": "planted"})).await.ok();
    run.admin("POST", "/revocations", json!({"subject": planted})).await.ok();
    // While it runs, SQLite's own log still holds the rows that were changed or deleted.
    let stored = stored_bytes(&database);
    let Ran { stdout, stderr: log, .. } = server.stop();

    assert!(run.secrets.len() > 70, "only {} secrets were noted", run.secrets.len());
    for (place, bytes) in [("database", &stored[..]), ("log", format!("{stdout}{log}").as_bytes())] {
        assert_eq!(found_in(bytes, &run.secrets), BTreeSet::from([planted.as_str()]), "in the {place}");
    }
    let lines: Vec<Value> = log.lines().map(|line| line.parse().unwrap()).collect();
    assert!(lines.iter().any(|line| line["route"] == "/oauth/token") && !log.contains("$argon2"), "{log}");
    assert!(lines.iter().all(|line| text(line, "target").starts_with("tokenwheel")), "{log}");
}

fn stored_bytes(database: &TestDatabase) -> Vec<u8> {
    match &database.database {
        Database::Sqlite(_) => {
            let files = std::fs::read_dir(database.folder.path()).unwrap();
            files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect::<Vec<_>>().concat()
        }
        Database::Postgres(url) => {
            let (url, mut dump) = (url.expose_secret(), Command::new("pg_dump"));
            dump.args(["--data-only", "--schema", url.rsplit_once("%3D").unwrap().1, url]);
            Ran::of(dump, b"").ok().into_bytes()
        }
    }
}
