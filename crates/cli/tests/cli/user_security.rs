//! The commands about users' addresses, locks and sign-ins.

use std::net::TcpListener;

use serde_json::json;
use tokenwheel_testkit::{Browser, Reply, http_client};

use crate::admin::started;
use crate::harness::{SERVE, Shell, text};

const PASSWORD: &str = "correct horse";
const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

fn create_ann(shell: &Shell) {
    let line = "admin users create ann --id a1 --email ann@example.com --email-verified --password-stdin";
    shell.run_with_input(line, PASSWORD.as_bytes()).ok();
}

/// Columns may be any distance apart.
#[track_caller]
fn assert_prints(shell: &Shell, line: &str, parts: &[&str]) {
    let printed = shell.run(&format!("admin {line}")).ok();
    let words = printed.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(parts.iter().all(|part| words.contains(part)), "expected {parts:?} in\n{printed}");
}

#[test]
fn users_are_found_by_address_and_a_new_address_is_unverified() {
    let (shell, _server) = started();
    create_ann(&shell);
    shell.admin("users create bob --id b1 --email robert@example.com --no-password");
    for (start, id) in [("ROBERT@", "b1"), ("bo", "b1"), ("a1", "a1")] {
        let found = shell.admin(&format!("users list --search {start}"));
        assert_eq!(json!([found[0]["id"], found[1]]), json!([id, null]));
    }
    shell.run("admin users get robert@example.com").fails(1, "is the e-mail address of the user b1");
    assert_prints(&shell, "users list --search rob", &["b1 bob robert@example.com"]);
    assert_prints(&shell, "users get ann", &["email ann@example.com email_verified true", "totp false"]);
    assert_prints(&shell, "users update ann --email new@example.com", &["email new@example.com email_verified false"]);
}

#[test]
fn an_invitation_needs_a_mail_server_and_an_address() {
    let mut shell = Shell::new();
    let server = shell.start(SERVE);
    shell.admin("users create bob --id bob --email bob@example.com --no-password");
    shell.admin("users create cat --no-password");
    create_ann(&shell);
    shell.run("admin users invite bob").fails(1, "this server sends no mail: set TOKENWHEEL_SMTP_URL");
    assert_prints(&shell, "users get bob", &["can_be_invited false"]);
    server.stop();

    let mail_server = TcpListener::bind("127.0.0.1:0").unwrap();
    shell.set("TOKENWHEEL_SMTP_URL", &format!("smtp://{}", mail_server.local_addr().unwrap()));
    let _server = shell.start(&format!("{SERVE} --mail-from id@example.com"));
    assert_prints(&shell, "users get bob", &["can_be_invited true"]);
    for (user, cause) in [("cat", "no e-mail address"), ("ann", "has a password already"), ("typo", "typo")] {
        shell.run(&format!("admin users invite {user}")).fails(1, cause);
    }
    assert_eq!(shell.run("admin users invite bob").ok(), "An invitation is on its way to the user bob.\n");
}

#[tokio::test]
async fn a_lock_is_shown_and_lifted() {
    let (shell, server) = started();
    create_ann(&shell);
    let sign_in = async |password| Browser::at(&server.url).open("/sign-in").await.sign_in("ann", password).await;
    for _ in 0..10 {
        sign_in("wrong horse").await;
    }
    assert_eq!(sign_in(PASSWORD).await.status, 429);
    assert_prints(&shell, "users get ann", &["locked_until 20"]);
    assert_eq!(shell.run("admin users unlock ann").ok(), "Unlocked the user ann (a1).\n");
    assert_eq!(sign_in(PASSWORD).await.url.path(), "/");
    assert_eq!(shell.admin("users unlock ann"), json!({"unlocked": "a1", "was_locked": false}));
    shell.run("admin users unlock typo").fails(1, "typo");
    shell.run("admin users remove-passkey ann 00").fails(1, "has no passkey \"00\"");
    assert_prints(&shell, "users remove-totp ann --dry-run", &["Nothing matched"]);
}

#[tokio::test]
async fn sessions_show_their_browser_and_an_app_can_require_a_second_step() {
    let (shell, server) = started();
    create_ann(&shell);
    let app = shell.admin(
        "clients create --name Wiki --id wiki --kind web --redirect-uri https://wiki.example/ --set consent=skip",
    );
    let (client, redirect) = (("client_id", "wiki"), ("redirect_uri", "https://wiki.example/"));
    let request = [client, redirect, ("response_type", "code"), ("scope", "openid")];
    let browser = Browser::at(&server.url).with_header("user-agent", FIREFOX);
    let code = browser.authorize(&request).await.sign_in("ann", PASSWORD).await.code();
    let secret = ("client_secret", text(&app, "client_secret"));
    let exchange = [client, secret, redirect, ("grant_type", "authorization_code"), ("code", &code)];
    Reply::to(http_client().post(format!("{}/oauth/token", server.url)).form(&exchange)).await.ok();

    let caller = "Firefox on Linux 127.0.0.1";
    assert_prints(&shell, "users get ann", &[caller]);
    assert_prints(&shell, "sessions list", &[caller]);
    let get = format!("sessions get {}", text(&shell.admin("sessions list")[0], "session_id"));
    assert_prints(&shell, &get, &["browser Firefox on Linux address 127.0.0.1 amr pwd", caller]);

    assert_eq!(shell.admin("clients update wiki --require-second-step")["require_second_step"], true);
    browser.authorize(&request).await.assert_shows(200, "second step");
    assert_eq!(shell.admin("clients update wiki --require-second-step=false")["require_second_step"], false);
    assert_ne!(browser.authorize(&request).await.code(), code);
}
