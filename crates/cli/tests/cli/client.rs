//! The client commands against a real server.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, TestServer, http_client};

use crate::harness::{MASTER_KEY, Shell, as_people_save};

pub fn shell() -> Shell {
    let mut shell = Shell::new();
    shell.set("TOKENWHEEL_VAULT", "new/vault").set("TOKENWHEEL_VAULT_KEY", MASTER_KEY);
    shell
}

pub fn accounts(shell: &Shell) -> Value {
    serde_json::from_str(&shell.run("account list --json").ok()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_is_added_used_shared_and_logged_out() {
    let (server, shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"type": "public", "rotation": "single-use"})).await;
    let minted = server.mint(&app, "alice", "read").await;
    let add = |name: &str| format!("account add {name} --token-url {}/oauth/token --client-id {}", server.url, app.id);
    shell.run("token me").fails(3, "no account named \"me\"");
    assert!(!shell.path("new").exists());

    assert_eq!(shell.run_with_input(&add("me"), minted.refresh_token().as_bytes()).ok(), "");
    assert_eq!(accounts(&shell)[0]["state"], "needs-refresh");
    let first = shell.run("token me").ok();
    assert!(first.ends_with('\n') && first.lines().count() == 1);
    assert_eq!(shell.run("token me").ok(), first);
    let second = shell.run("token me --refresh").ok();
    assert_ne!(second, first);
    for input in as_people_save(minted.refresh_token()) {
        shell.run_with_input(&add("too"), &input).ok();
        assert_eq!(shell.run("token too").ok(), second);
    }
    shell.run_with_input(&add("me"), b"another").fails(1, "--replace");
    let list = shell.run("account list");
    list.hides(second.trim());
    assert_eq!(list.ok().matches("ready").count(), 2);

    shell.run("logout me").fails(0, "goes on");
    assert_eq!(server.session(&minted).await["status"], "active");
    shell.run("logout too").fails(0, "revoked the session");
    assert_eq!(server.session(&minted).await["status"], "revoked");
    shell.run("logout too").fails(3, "no account");
}

#[tokio::test(flavor = "multi_thread")]
async fn only_an_ended_session_exits_with_3() {
    let (server, mut shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({})).await;
    let minted = server.mint(&app, "alice", "read").await;
    let add = format!("account add me --token-url {}/oauth/token --client-id {}", server.url, app.id);
    shell.set("TOKENWHEEL_CLIENT_SECRET", "outdated").run_with_input(&add, minted.refresh_token().as_bytes()).ok();
    shell.run("token me").fails(1, "invalid_client").hides("outdated");
    shell.set("TOKENWHEEL_CLIENT_SECRET", app.secret.as_ref().unwrap()).run("account update me").ok();
    assert!(app.is_active(shell.run("token me").ok().trim()).await);

    app.revoke(minted.refresh_token()).await.ok();
    assert_eq!(shell.run("token me --refresh").fails(3, "invalid_grant").stdout, "");
    shell.run("token me").fails(3, "has ended");
    assert_eq!(accounts(&shell)[0]["state"], "ended");
}

#[tokio::test(flavor = "multi_thread")]
async fn client_credentials_need_no_input() {
    let (server, mut shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"grant_types": ["client_credentials"]})).await;
    let url = format!("{}/oauth/token", server.url);
    let add = format!("account add job --client-credentials --token-url {url} --client-id {} --scope write", app.id);
    shell.run(&add).fails(2, "TOKENWHEEL_CLIENT_SECRET");
    shell.set("TOKENWHEEL_CLIENT_SECRET", app.secret.as_ref().unwrap()).run(&add).ok();
    assert_eq!(app.introspect(shell.run("token job").ok().trim()).await.json["scope"], "write");
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn login_hands_its_url_to_the_browser_and_stores_the_tokens() {
    let (server, mut shell) = (TestServer::start(Backend::Sqlite).await, shell());
    let app = server.client(json!({"type": "public", "redirect_uris": ["http://127.0.0.1/callback"]})).await;
    server.admin("POST", "/users", json!({"username": "alice", "password": "correct horse"})).await.ok();
    assert!(shell.program("mkfifo").arg("opened").status().unwrap().success());
    shell.write("browser", "echo \"$1$TOKENWHEEL_VAULT_KEY\" > opened");
    let line = format!("login me --issuer {} --client-id {} --scope read write --timeout 60", server.url, app.id);
    let mut login =
        shell.set("BROWSER", "./missing:sh browser %s").command(&line).stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(login.stderr.take().unwrap()).lines();
    let url = said.nth(1).unwrap().unwrap();
    assert_eq!(shell.read("opened"), url);

    let page = Browser::new(&server).open(&url).await.sign_in("alice", "correct horse").await.press("Allow").await;
    assert_eq!(http_client().get(page.header("location")).send().await.unwrap().status(), 200);
    assert!(login.wait().unwrap().success());
    assert_eq!(accounts(&shell)[0]["scope"], "read write");
    shell.run("token me --refresh").ok();
    shell.run(&format!("{line} --no-browser")).fails(1, "logged in already");
}

#[test]
fn bad_input_is_a_usage_error() {
    let shell = shell();
    let add = "account add me --token-url https://auth.example/token";
    for input in ["", "one\ntwo", "null\n", "\"quoted\"", "{\"refresh_token\":\"hush\"}"] {
        shell.run_with_input(add, input.as_bytes()).fails(2, "the refresh token alone").hides("hush");
    }
    shell.run_with_input(&add.replace("https", "http"), b"R1").fails(2, "must use https");
    shell.run_with_input(&format!("{add} --profile cardsavr"), b"R1").fails(2, "no refresh grant");
    shell.run("token me --timeout 0").fails(2, "--timeout");
    assert!(!shell.path("new").exists());
}

#[test]
fn completions_name_the_commands() {
    for name in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert!(shell().run(&format!("completions {name}")).ok().contains("client-credentials"), "{name}");
    }
}
