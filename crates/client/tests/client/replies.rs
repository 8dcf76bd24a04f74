//! Replies as real providers send them. None may lose a token or end a session.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use tokenwheel_client::Profile;

use crate::host::{Host, refreshed, token};
use crate::mock::{Answer, Mock, json, raw, redirect, tokens};

const GOOD: &str = r#"{"access_token":"A2","refresh_token":"R2"}"#;
const JSON: &str = "Content-Type: application/json";

fn with(field: &str, value: Value) -> Answer {
    let mut body: Value = serde_json::from_str(GOOD).unwrap();
    body[field] = value;
    json(200, body)
}

/// The table that the npm package's tests read too.
fn shared_cases() -> Vec<(Value, Answer)> {
    let table: Value = serde_json::from_str(include_str!("../../../../interop/reply-cases.json")).unwrap();
    let with_answer = |case: &Value| {
        let body = case["body"]
            .as_str()
            .map_or_else(|| STANDARD.decode(case["body_base64"].as_str().unwrap()).unwrap(), Vec::from);
        let headers = case["headers"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(name, value)| format!("{name}: {}", value.as_str().unwrap()));
        let headers: Vec<String> = headers.collect();
        let mut answer =
            raw(case["status"].as_u64().unwrap() as u16, &headers.iter().map(String::as_str).collect::<Vec<_>>(), body);
        answer.truncate(answer.len() - case["cut"].as_u64().unwrap_or(0) as usize);
        (case.clone(), answer)
    };
    table["cases"].as_array().unwrap().iter().map(with_answer).collect()
}

#[tokio::test]
async fn no_oddity_loses_a_token() {
    let elsewhere = Mock::start(|_| tokens(9)).await;
    let no_replies = [
        raw(200, &[JSON], "[".repeat(2 << 20)),
        redirect(302, &elsewhere.url),
        redirect(307, &elsewhere.url),
        b"not HTTP".to_vec(),
    ];
    let no_replies = no_replies.map(|answer| (json!({"outcome": "temporary", "next": "R1"}), answer));
    for (case, answer) in shared_cases().into_iter().chain(no_replies) {
        let server = Mock::start(|_| tokens(3)).await;
        server.next([answer]);
        let (host, client) = Host::with(server.provider()).await;
        let outcome = token(&client).await.replace("A2", "tokens").replace("Session", "").to_lowercase();
        assert_eq!(outcome, case["outcome"], "{case}");
        match case["next"].as_str() {
            None => assert_eq!(refreshed(&host.start().await).await, "SessionEnded", "{case}"),
            Some(next) => {
                assert_eq!(refreshed(&host.start().await).await, "A3", "{case}");
                assert_eq!(server.last().field("refresh_token"), next, "{case}");
            }
        }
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

#[tokio::test]
async fn after_a_415_token_requests_are_json_and_stay_so() {
    let mut issued = 1;
    let server = Mock::start(move |seen| match seen.header("content-type") {
        Some("application/json") => {
            assert_eq!(seen.body, format!(r#"{{"grant_type":"refresh_token","refresh_token":"R{issued}"}}"#));
            issued += 1;
            tokens(issued)
        }
        _ => raw(415, &[], ""),
    })
    .await;
    let provider = server.provider().profile(Profile::Metamask);
    let (host, client) = Host::with(provider.clone()).await;
    assert_eq!(token(&client).await, "A2");
    assert_eq!(refreshed(&host.start().await).await, "A3");
    let seen = server.seen();
    assert_eq!((seen.len(), seen[0].header("refresh-attempt-key")), (3, seen[1].header("refresh-attempt-key")));

    server.next([raw(415, &[], ""), raw(415, &[], "")]);
    assert_eq!((refreshed(&client).await.as_str(), server.seen().len()), ("Refused", 5));
    assert_eq!(refreshed(&client).await, "A4");

    let (_told_later, later) = Host::with(provider.clone()).await;
    later.account(&later.accounts().await.unwrap()[0].name).set_json_body().await.unwrap();
    server.next([tokens(8)]);
    assert_eq!((token(&later).await.as_str(), server.last().header("content-type")), ("A8", Some("application/json")));

    server.next([tokens(9)]);
    assert_eq!(token(&Host::with(provider.json_body()).await.1).await, "A9");
    assert_eq!(server.last().header("content-type"), Some("application/json"));
}
