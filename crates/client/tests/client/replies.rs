//! Replies as real providers send them. None may lose a token or end a session.

use serde_json::{Value, json};

use crate::host::{Host, refreshed, token};
use crate::mock::{Answer, Mock, error, json, raw, redirect, tokens};

const GOOD: &str = r#"{"access_token":"A2","refresh_token":"R2"}"#;
const JSON: &str = "Content-Type: application/json";

fn ok(body: impl AsRef<[u8]>) -> Answer {
    raw(200, &[JSON], body)
}

fn with(field: &str, value: Value) -> Answer {
    let mut body: Value = serde_json::from_str(GOOD).unwrap();
    body[field] = value;
    json(200, body)
}

fn cut(mut answer: Answer, bytes: usize) -> Answer {
    answer.truncate(answer.len() - bytes);
    answer
}

#[tokio::test]
async fn no_oddity_loses_a_token() {
    let elsewhere = Mock::start(|_| tokens(9)).await;
    let form = "access_token=A2&refresh_token=R2&token_type=bearer";
    let utf16: Vec<u8> = format!("\u{feff}{GOOD}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    // The reply, what the caller gets, and the refresh token that is sent next.
    let table = [
        (ok(r#"{"access_token":"A2"}"#), "A2", "R1"),
        (with("refresh_token", json!("")), "A2", "R1"),
        (with("refresh_token", json!(" ")), "A2", "R1"),
        (with("refresh_token", json!(null)), "A2", "R1"),
        (with("refresh_token", json!("null")), "A2", "R1"),
        (with("refresh_token", json!(false)), "A2", "R1"),
        (with("refresh_token", json!("a+b/c=&é")), "A2", "a+b/c=&é"),
        (with("token_type", json!("BEARER")), "A2", "R2"),
        (with("token_type", json!("bot")), "A2", "R2"),
        (with("scope", json!(["read"])), "A2", "R2"),
        (with("error", json!(null)), "A2", "R2"),
        (with("error", json!("invalid_grant")), "A2", "R2"),
        (with("id_token", json!({"not": "a JWT"})), "A2", "R2"),
        (raw(201, &[JSON], GOOD), "A2", "R2"),
        (raw(200, &[], GOOD), "A2", "R2"),
        (raw(200, &["Content-Type: text/html"], GOOD), "A2", "R2"),
        (raw(200, &["Content-Type: application/x-www-form-urlencoded"], form), "A2", "R2"),
        (ok(format!("{form}\n")), "A2", "R2"),
        (ok(format!("\u{feff}\r\n{GOOD}\0")), "A2", "R2"),
        (ok(utf16), "A2", "R2"),
        (ok(format!("<b>Warning</b>: deprecated\n{GOOD}")), "A2", "R2"),
        (ok(b"{\"name\":\"Ren\xe9\",\"access_token\":\"A2\",\"refresh_token\":\"R2\"}"), "A2", "R2"),
        (ok(r#"{"expires_in":1e999,"access_token":"A2","refresh_token":"R2",}"#), "A2", "R2"),
        (ok(r#"{"accessToken":"A2","refreshToken":"R2"}"#), "A2", "R2"),
        (ok(format!(r#"{{"data":{GOOD}}}"#)), "A2", "R2"),
        (cut(ok(GOOD), 1), "A2", "R2"),
        (cut(ok(GOOD), 3), "Temporary", "R1"),
        (cut(ok("access_token=A2&refresh_token=R2"), 1), "Temporary", "R1"),
        (cut(ok(r#"{"refresh_token":"R2","access_token":"A2"}"#), 3), "Temporary", "R2"),
        (with("access_token", json!("")), "Temporary", "R2"),
        (with("access_token", json!(null)), "Temporary", "R2"),
        (with("access_token", json!("A2\r\nX: y")), "Temporary", "R2"),
        (with("token_type", json!("DPoP")), "Temporary", "R2"),
        (ok(""), "Temporary", "R1"),
        (ok("null"), "Temporary", "R1"),
        (ok("[".repeat(2 << 20)), "Temporary", "R1"),
        (raw(200, &["Content-Type: text/html"], format!("<html><pre>{GOOD}</pre>")), "Temporary", "R1"),
        (raw(502, &[], "<html>Bad Gateway</html>"), "Temporary", "R1"),
        (raw(400, &[], r#"<html>{"error":"invalid_grant"}</html>"#), "Refused", "R1"),
        (raw(401, &[], "<html>Sign in to the proxy</html>"), "Refused", "R1"),
        (json(400, json!({"error": "invalid_request", "error_description": "not invalid_grant"})), "Refused", "R1"),
        (json(400, json!({"error": {"code": 190}, "refresh_token": "echo"})), "Refused", "R1"),
        (error(200, "bad_request"), "Refused", "R1"),
        (error(200, "temporarily_unavailable"), "Temporary", "R1"),
        (error(500, "invalid_grant"), "Temporary", "R1"),
        (error(503, "invalid_grant"), "Temporary", "R1"),
        (error(429, "invalid_grant"), "Temporary", "R1"),
        (redirect(302, &elsewhere.url), "Temporary", "R1"),
        (redirect(307, &elsewhere.url), "Temporary", "R1"),
        (b"not HTTP".to_vec(), "Temporary", "R1"),
    ];
    for (answer, result, next) in table {
        let shown = String::from_utf8_lossy(&answer[..answer.len().min(300)]).into_owned();
        let server = Mock::start(|_| tokens(3)).await;
        server.next([answer]);
        let (host, client) = Host::with(server.provider()).await;
        assert_eq!(token(&client).await, result, "{shown}");
        assert_eq!(refreshed(&host.start().await).await, "A3", "{shown}");
        assert_eq!(server.last().field("refresh_token"), next, "{shown}");
    }
    assert!(elsewhere.seen().is_empty());
}

#[tokio::test]
async fn every_expires_in_gives_a_sane_lifetime() {
    // `expires_in`, and the age at which the token is replaced.
    let table = [
        (json!(3600), 3540),
        (json!("3600"), 3540),
        (json!(3600.7), 3540),
        (json!(" 3600.0 "), 3540),
        (json!(5), 4),
        (json!(null), 240),
        (json!("soon"), 240),
        (json!(0), 8),
        (json!(-1), 8),
        (json!(1_900_000_000), 86_400),
        (json!(u64::MAX), 86_400),
        (json!(1e300), 86_400),
    ];
    for (expires_in, age) in table {
        let server = Mock::start(|_| tokens(3)).await;
        server.next([with("expires_in", expires_in.clone())]);
        let (host, client) = Host::with(server.provider()).await;
        assert_eq!(token(&client).await, "A2");
        host.wait(age - 1);
        assert_eq!(token(&client).await, "A2", "{expires_in}");
        host.wait(1);
        assert_eq!(token(&client).await, "A3", "{expires_in}");
    }
}
