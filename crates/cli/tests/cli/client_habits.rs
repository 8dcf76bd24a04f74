//! The default account, `status`, logging in again, pasting the browser's address, and `keep-alive`.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::Stdio;

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, TestClient, TestServer};

use crate::client::{accounts, shell};
use crate::harness::Shell;

async fn add(shell: &Shell, server: &TestServer, app: &TestClient, name: &str) -> tokenwheel_testkit::Reply {
    let minted = server.mint(app, name, "read").await;
    let line = format!("account add {name} --token-url {}/oauth/token --client-id {}", server.url, app.id);
    shell.run_with_input(&line, minted.refresh_token().as_bytes()).ok();
    minted
}

/// As over SSH: the browser cannot reach the command, so the user pastes its address. Gives standard error.
async fn log_in_by_pasting(shell: &Shell, server: &TestServer, line: &str) -> String {
    let mut login = shell.command(line).stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(login.stderr.take().unwrap());
    let url = (&mut said).lines().map(Result::unwrap).find(|line| line.starts_with("http")).unwrap();
    let back = Browser::new(server).open(&url).await.sign_in("alice", "her password").await;
    let address = back.header("location");
    let (mut input, stale) = (login.stdin.take().unwrap(), address.replace("state=", "state=x"));
    writeln!(input, "ls\n{stale}\n  '{address}'\r").unwrap();
    let mut rest = String::new();
    said.read_to_string(&mut rest).unwrap();
    assert!(login.wait().unwrap().success() && rest.matches("not the address").count() == 2, "{rest}");
    rest
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_account_is_the_default_until_another_is_chosen() {
    let (server, mut shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"type": "public"})).await;
    shell.run("status").fails(3, "no account");
    add(&shell, &server, &app, "work").await;
    let home = add(&shell, &server, &app, "home").await;
    assert_eq!(shell.run("token").ok(), shell.run("token work").ok());
    assert_eq!(
        shell.run("headers https://api.example").ok(),
        shell.run("headers work --method POST https://api.example").ok()
    );
    shell.run("headers work").fails(2, "URL");

    shell.run("account use typo").fails(3, "no account named");
    shell.run("account use home").ok();
    let status: Value = serde_json::from_str(&shell.run("status --json").ok()).unwrap();
    assert_eq!(
        [&status["name"], &status["state"], &status["default"]],
        [&json!("home"), &json!("needs-refresh"), &json!(true)]
    );
    app.revoke(home.refresh_token()).await.ok();
    shell.run("token").fails(3, "has ended");
    assert!(shell.run("status").fails(3, "has ended").stdout.contains("ended"));

    shell.run("logout --dry-run").fails(0, "Would log out home. Its session has ended already");
    shell.run("logout work --dry-run").fails(0, "ask the server to revoke");
    shell.run("logout").fails(0, "Logged out home");
    add(&shell, &server, &app, "other").await;
    shell.run("token").fails(2, "no default account");
    assert!(shell.set("TOKENWHEEL_ACCOUNT", "work").run("status").ok().contains("ready"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_alone_logs_in_again_even_after_its_session_has_ended() {
    let (server, mut shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"kind": "web", "consent": "skip", "scopes": ["read", "write"], "redirect_uris": ["http://127.0.0.1/back"]})).await;
    server.admin("POST", "/users", json!({"username": "alice", "password": "her password"})).await.ok();
    shell.run("login work").fails(2, "give --issuer and --client-id");
    let first = format!(
        "login work --no-browser --issuer {} --client-id {} --scope read --redirect-uri http://127.0.0.1/back",
        server.url, app.id
    );
    shell.set("TOKENWHEEL_CLIENT_SECRET", app.secret.as_ref().unwrap());
    assert!(!log_in_by_pasting(&shell, &server, &first).await.contains("warning"));

    let renewed = server.admin("POST", &format!("/clients/{}/secret", app.id), json!({})).await.ok();
    shell.set("TOKENWHEEL_CLIENT_SECRET", renewed.text("client_secret")).run("account update work").ok();
    server.admin("POST", "/revocations", json!({"client_id": app.id})).await.ok();
    shell.set("TOKENWHEEL_CLIENT_SECRET", "").run("token --refresh").fails(3, "has ended");
    log_in_by_pasting(&shell, &server, "login work --no-browser --scope write").await;
    assert_eq!(accounts(&shell)[0]["scope"], "read write");

    server.admin("PATCH", &format!("/clients/{}", app.id), json!({"grant_types": ["authorization_code"]})).await.ok();
    assert!(log_in_by_pasting(&shell, &server, "login --no-browser").await.contains("gave no refresh token"));
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn a_login_leaves_the_rest_of_a_piped_script_alone() {
    let (server, shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let login =
        format!("{} login me --no-browser --timeout 1 --issuer {} --client-id app", crate::harness::BINARY, server.url);
    let ran = crate::harness::Ran::of(shell.program("bash"), format!("{login}\necho next\n").as_bytes());
    assert_eq!(ran.fails(0, "did not come back").stdout, "next\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn keep_alive_outlasts_the_idle_lifetime_and_one_failure_stops_no_other() {
    let (server, shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"type": "public", "refresh_idle_ttl": 100})).await;
    shell.run("keep-alive").fails(3, "no such session");
    let (ann, bob) = (add(&shell, &server, &app, "ann").await, add(&shell, &server, &app, "bob").await);
    let shares = format!("account add also-bob --token-url {}/oauth/token --client-id {}", server.url, app.id);
    shell.run_with_input(&shares, bob.refresh_token().as_bytes()).ok();
    for _ in 0..2 {
        server.clock.advance(90);
        assert_eq!(shell.run("keep-alive").ok(), "");
    }
    app.revoke(ann.refresh_token()).await.ok();
    shell.run("keep-alive").fails(3, "Could not refresh ann");
    assert_eq!(server.session(&bob).await["refreshes"], 3);
    shell.run("keep-alive").ok();
    shell.run("keep-alive ann").fails(3, "has ended");
    shell.run("keep-alive typo").fails(3, "no account named");
}
