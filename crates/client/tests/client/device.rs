//! Login on another device, against a scripted server. Polls are at least a second apart, so these take a while.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokenwheel_client::Login;

use crate::dpop::proof;
use crate::host::{Host, kind, token};
use crate::login::server;
use crate::mock::{Answer, Mock, error, json, raw};

/// Its token endpoint gives `polls`, and then tokens.
async fn device_server(changes: Value, polls: Vec<Answer>) -> (Mock, Login) {
    let mut started = json!({"device_code": "hush", "user_code": "WDJB-MJHT", "interval": 0, "expires_in": "600",
        "verification_uri": "https://auth.example/#/device"});
    started.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let endpoints = Mock::start(|_| crate::mock::tokens(2)).await;
    endpoints.next([json(200, started)].into_iter().chain(polls));
    let issuer = server(json!({
        "device_authorization_endpoint": endpoints.at("/device"),
        "token_endpoint": endpoints.at("/token"),
        "dpop_signing_alg_values_supported": ["ES256"],
    }))
    .await;
    (endpoints, Login::new(&issuer.at("/realm"), "app").unwrap())
}

#[tokio::test]
async fn polling_outlasts_trouble_and_slows_down_when_told() {
    let run = async |polls: Vec<Answer>, least_seconds| {
        let hostile =
            json!({"user_code": "AB\u{1b}[2J\u{202e}", "verification_uri_complete": "https://auth.example/\u{1b}c"});
        let ((server, login), host) = (device_server(hostile, polls.clone()).await, Host::new());
        let (client, started, mut shown) = (host.start().await, Instant::now(), None);
        let login = login.scope("read").resource("https://api.example").dpop();
        client.account("me").login_by_device(login, |prompt| shown = Some(prompt.clone())).await.unwrap();
        assert!(started.elapsed() >= Duration::from_secs(least_seconds));
        assert_eq!(token(&client).await, "A2");

        let shown = shown.unwrap();
        assert_eq!([shown.user_code, shown.verification_uri], ["AB [2J ", "https://auth.example/#/device"]);
        assert_eq!(shown.verification_uri_complete.unwrap(), "https://auth.example/%1Bc");
        assert_eq!(server.seen()[0].body, "resource=https%3A%2F%2Fapi.example&scope=read&client_id=app");
        assert_eq!(server.fields("device_code"), vec!["hush"; polls.len() + 1]);
        assert_eq!(proof(&server.last())["htu"], server.at("/token"));
    };
    tokio::join!(
        run(vec![error(400, "slow_down")], 1 + 6),
        run(vec![vec![], error(400, "authorization_pending")], 1 + 2 + 1),
        run(vec![raw(503, &["Retry-After: 4"], "")], 1 + 4),
    );
}

#[tokio::test]
async fn a_device_login_that_fails_says_why_and_stores_nothing() {
    let fails = async |changes, polls, expected: &str, cause: &str| {
        let ((_server, login), host) = (device_server(changes, polls).await, Host::new());
        let client = host.start().await;
        let error = client.account("me").login_by_device(login, |_| {}).await.unwrap_err();
        assert!(error.to_string().contains(cause) && !error.to_string().contains("hush"), "{error}");
        assert_eq!((kind(error).as_str(), client.accounts().await.unwrap().len()), (expected, 0));
    };
    let denied = json(400, json!({"error": "access_denied", "error_description": "no to hush"}));
    let brief = || json!({"expires_in": 2});
    tokio::join!(
        fails(json!({}), vec![denied], "LoginFailed", "access_denied"),
        fails(json!({}), vec![error(400, "expired_token")], "LoginFailed", "expired"),
        fails(brief(), vec![error(400, "authorization_pending"); 2], "LoginFailed", "expired"),
        fails(brief(), vec![raw(503, &[], ""); 2], "Temporary", "503"),
        fails(brief(), vec![raw(503, &["Retry-After: 9"], "")], "Temporary", "503"),
        fails(json!({"interval": 1e300, "expires_in": 1}), vec![error(400, "slow_down")], "LoginFailed", "expired"),
        fails(json!({}), vec![error(401, "invalid_client")], "Configuration", "invalid_client"),
        fails(json!({"verification_uri": "javascript:alert(1)"}), vec![], "LoginFailed", "verification_uri"),
        fails(json!({"user_code": null}), vec![], "LoginFailed", "user_code"),
    );
}

#[tokio::test]
async fn an_approval_in_the_last_interval_counts() {
    let ((_server, login), host) = (device_server(json!({"interval": 5, "expires_in": 1}), vec![]).await, Host::new());
    let client = host.start().await;
    client.account("me").login_by_device(login, |_| {}).await.unwrap();
    assert_eq!(token(&client).await, "A2");
}
