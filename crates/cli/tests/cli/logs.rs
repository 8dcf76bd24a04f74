//! What the server writes about itself.

use serde_json::Value;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::harness::{ADMIN_TOKEN, SERVE, Shell, text};

on_both_stores!(the_most_verbose_log_holds_no_secret);

async fn the_most_verbose_log_holds_no_secret(backend: Backend) {
    let (mut shell, database) = Shell::with_database(backend).await;
    let server = shell.set("RUST_LOG", "trace").start(&format!("{SERVE} --log-level trace --log-format json"));
    shell.set("TOKENWHEEL_URL", &server.url).admin("clients create --name Demo --id demo --public --scope read");
    let job = shell.admin("clients create --name Job --id job --grant-type client_credentials");
    shell.run_with_input("admin users create alice --password-stdin", b"correct horse").ok();
    let first = shell.admin("sessions create --client demo --subject alice --scope read");
    let second = server.refresh(text(&first, "refresh_token")).await.ok();
    let third = server.refresh(second.refresh_token()).await.ok();
    assert_eq!(server.refresh(text(&first, "refresh_token")).await.status, 400);
    let own = server.client_credentials("job", text(&job, "client_secret")).await.ok();
    assert_eq!(server.client_credentials("job", "a wrong guess").await.status, 401);

    let ran = server.stop();
    let lines: Vec<Value> = ran.stderr.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["route"] == "/oauth/token"), "{ran:?}");
    assert!(lines.iter().all(|line| text(line, "target").starts_with("tokenwheel")), "{ran:?}");
    let generated = [text(&job, "client_secret"), text(&first, "refresh_token"), text(&first, "access_token")];
    let later = [second.refresh_token(), third.refresh_token(), third.access_token(), own.access_token()];
    let given = [ADMIN_TOKEN, &database.master_key_text, "correct horse", "a wrong guess", "$argon2"];
    generated.iter().chain(&later).chain(&given).for_each(|secret| ran.hides(secret));
}
