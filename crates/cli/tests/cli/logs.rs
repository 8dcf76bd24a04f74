//! What the server writes about itself. That it holds no secret is tested in `secrets`.

use serde_json::Value;
use tokenwheel_testkit::{Reply, http_client};

use crate::harness::{SERVE, Shell, text};

#[tokio::test]
async fn every_line_of_a_request_has_the_id_that_its_answer_has() {
    let shell = Shell::new();
    for (options, lines_per_request) in [("json", 1), ("json --log-level debug", 2), ("text", 1)] {
        let server = shell.start(&format!("{SERVE} --log-format {options}"));
        shell.run("admin clients create --name Demo --id demo --public --scope read --set rotation=single-use");
        let first = shell.admin("sessions create --client demo --subject ann --scope read");
        let quiet = server.refresh(text(&first, "refresh_token")).await.ok();
        let reuse = server.refresh(text(&first, "refresh_token")).await;
        // This one is carried out in a task of its own.
        let revocation = http_client().post(format!("{}/admin/v1/revocations", server.url));
        let revocation = revocation.bearer_auth(shell.read("tokenwheel-data/admin.token"));
        let revocation = Reply::to(revocation.body(r#"{"subject": "ann"}"#)).await.ok();

        let log = server.stop().stderr;
        let is_of = |reply: &Reply, line: &str| match options {
            "text" => line.ends_with(&format!(" request_id={}", reply.header("x-request-id"))),
            _ => line.parse::<Value>().unwrap()["request_id"] == reply.header("x-request-id"),
        };
        for (reply, message) in [(&reuse, "was reused"), (&revocation, "revoked sessions")] {
            let lines: Vec<&str> = log.lines().filter(|line| is_of(reply, line)).collect();
            assert!(lines.len() == lines_per_request && lines[0].contains(message), "{log}");
        }
        assert_eq!(log.lines().filter(|line| is_of(&quiet, line)).count(), lines_per_request - 1, "{log}");
        assert!(!log.lines().find(|line| line.contains("shutting down")).unwrap().contains("request_id"));
    }
}
