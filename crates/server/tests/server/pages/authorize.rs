//! The authorization request and its errors (RFC 6749 §4.1.1, §4.1.2.1).

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{Backend, Browser, on_both_stores};

use crate::pages::site::{CALLBACK, CHALLENGE, PASSWORD, Site};

on_both_stores!(
    a_doubtful_client_or_redirect_gets_a_page,
    other_errors_go_to_the_app,
    loopback_takes_any_port,
    the_registered_query_is_kept,
    a_post_becomes_a_get,
    two_tabs_log_in_and_refresh,
    prompt_is_obeyed,
    every_step_checks_the_request_again,
    looking_writes_nothing,
    store_trouble_is_503,
);

async fn a_doubtful_client_or_redirect_gets_a_page(backend: Backend) {
    let site = Site::start(backend, json!({"redirect_uris": [CALLBACK, "https://app.example/other"]})).await;
    let id = site.client.id.as_str();
    for (changes, cause) in [
        (vec![("client_id", "")], "client_id is missing"),
        (vec![("client_id", "nobody")], "no client has"),
        (vec![("client_id", "a\0b")], "no client has"),
        (vec![("client_id", id), ("client_id", id)], "client_id is sent more than once"),
        (vec![("redirect_uri", CALLBACK), ("redirect_uri", CALLBACK)], "redirect_uri is sent more than once"),
        (vec![("redirect_uri", "")], "redirect_uri is missing"),
        (vec![("redirect_uri", "https://app.example/callback/")], "not registered"),
        (vec![("redirect_uri", "https://app.example/callback?x=1")], "not registered"),
        (vec![("redirect_uri", "https://app.example:444/callback")], "not registered"),
        (vec![("redirect_uri", "https://evil.example/"), ("response_type", "token")], "not registered"),
    ] {
        site.authorize(&changes).await.assert_shows(400, cause);
    }
    site.change_client(json!({"redirect_uris": []})).await;
    site.authorize(&[]).await.assert_shows(400, "no registered redirect_uri");
    site.change_client(json!({"redirect_uris": [CALLBACK], "disabled": true})).await;
    site.authorize(&[]).await.assert_shows(400, "disabled");
}

async fn other_errors_go_to_the_app(backend: Backend) {
    let site = Site::start(backend, json!({"type": "public"})).await;
    let long = "x".repeat(9000);
    for (changes, error, cause) in [
        (vec![("response_type", "")], "invalid_request", "response_type is missing"),
        (vec![("response_type", "token")], "unsupported_response_type", "must be code"),
        (vec![("response_mode", "fragment")], "invalid_request", "response_mode"),
        (vec![("scope", "read admin")], "invalid_scope", "'admin'"),
        (vec![("scope", "é")], "invalid_scope", "ASCII"),
        (vec![("scope", "read"), ("scope", "write")], "invalid_request", "scope is sent more than once"),
        (vec![("code_challenge", ""), ("code_challenge_method", "")], "invalid_request", "public client"),
        (vec![("code_challenge_method", "plain")], "invalid_request", "S256"),
        (vec![("code_challenge_method", "")], "invalid_request", "S256"),
        (vec![("code_challenge", &CHALLENGE[..40])], "invalid_request", "43 characters"),
        (vec![("prompt", "none login")], "invalid_request", "prompt=none"),
        (vec![("padding", &long)], "invalid_request", "8 KiB"),
    ] {
        site.assert_refused(&site.authorize(&changes).await, error, cause);
    }
    site.change_client(json!({"grant_types": ["refresh_token"]})).await;
    site.assert_refused(&site.authorize(&[]).await, "unauthorized_client", "authorization_code");
}

async fn loopback_takes_any_port(backend: Backend) {
    let site = Site::start(backend, json!({"type": "public", "redirect_uris": ["http://localhost/callback"]})).await;
    let with_port = [("redirect_uri", "http://localhost:49152/callback")];
    let redirect = site.log_in(&with_port).await;
    assert!(redirect.header("location").starts_with("http://localhost:49152/callback?code="));
    let other_port = site.exchange(&redirect.code(), &[("redirect_uri", "http://localhost:49153/callback")]).await;
    other_port.assert_error(400, "invalid_grant", "redirect_uri differs");
    site.exchange(&redirect.code(), &with_port).await.ok();
    site.authorize(&[("redirect_uri", "http://localhost:49152/other")]).await.assert_shows(400, "not registered");
}

async fn the_registered_query_is_kept(backend: Backend) {
    let starts = [
        ("https://app.example/cb?a=b+c%2f&flag", "&code="),
        ("https://app.example/cb?", "code="),
        ("com.example.app:/cb", "?code="),
    ];
    let site = Site::start(backend, json!({"redirect_uris": starts.map(|(uri, _)| uri)})).await;
    for (uri, added) in starts {
        let redirect = site.log_in(&[("redirect_uri", uri), ("state", "")]).await;
        assert!(redirect.header("location").starts_with(&format!("{uri}{added}")), "{}", redirect.header("location"));
        assert_eq!(redirect.param("state"), None);
    }
}

async fn a_post_becomes_a_get(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.log_in(&[]).await.code();
    // As another site's form sends it: without cookies.
    let request = site.request(&[("client_secret", "sent-by-mistake")]);
    let stranger = Browser::new(&site.server);
    let posted = stranger.send(stranger.request(Method::POST, "/oauth/authorize").form(&request)).await;
    assert_eq!((posted.status, posted.header("set-cookie")), (303, ""));
    assert!(!posted.header("location").contains("sent-by-mistake"));
    assert_eq!(site.claims(&site.browser.open(posted.header("location")).await).await["scope"], "read write");
}

async fn two_tabs_log_in_and_refresh(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    // Both leave before either has a cookie.
    let (first, second) = ([("state", "1"), ("scope", "read")], [("state", "2"), ("scope", "write")]);
    let (first, second) = tokio::join!(site.authorize(&first), site.authorize(&second));
    let first = first.sign_in("alice", PASSWORD).await;
    let second = second.sign_in("alice", PASSWORD).await;

    let mut sessions = Vec::new();
    for (tab, state, scope) in [(first, "1", "read"), (second, "2", "write")] {
        let redirect = tab.press("Allow").await;
        assert_eq!(redirect.param("state").unwrap(), state);
        sessions.push((site.exchange(&redirect.code(), &[]).await.ok(), scope));
    }
    for _ in 0..2 {
        for (tokens, scope) in &mut sessions {
            *tokens = site.client.refresh(tokens.refresh_token()).await.ok();
            assert_eq!(tokens.text("scope"), *scope);
        }
    }
}

async fn prompt_is_obeyed(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let silently = [("prompt", "none")];
    site.assert_refused(&site.authorize(&silently).await, "login_required", "signed in");
    let consent = site.consent_page(&[]).await;
    site.assert_refused(&site.authorize(&silently).await, "consent_required", "allowed");
    consent.press("Allow").await.code();
    site.authorize(&silently).await.code();

    site.authorize(&[("prompt", "login")]).await.sign_in("alice", PASSWORD).await.code();
    site.authorize(&[("prompt", "consent")]).await.press("Allow").await.code();
    site.consent_page(&[("prompt", "login consent")]).await.press("Allow").await.code();
    site.authorize(&[("prompt", "unheard-of")]).await.code();
}

async fn every_step_checks_the_request_again(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let sign_in = site.authorize(&[]).await;
    let consent = sign_in.sign_in("alice", PASSWORD).await;
    site.change_client(json!({"redirect_uris": ["https://app.example/new"]})).await;
    sign_in.sign_in("alice", PASSWORD).await.assert_shows(400, "not registered");
    consent.press("Allow").await.assert_shows(400, "not registered");
    consent.press("Deny").await.assert_shows(400, "not registered");
}

async fn looking_writes_nothing(backend: Backend) {
    let site = Site::start_with(backend, json!({}), |settings| settings.allow_sign_up = true).await;
    let before = site.server.database.dump().await;
    site.authorize(&[]).await.click("Create an account").await.assert_shows(200, "Test app");
    site.browser.open("/sign-out").await.assert_shows(200, "OAuth 2 server");
    assert_eq!(site.server.database.dump().await, before);
}

async fn store_trouble_is_503(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let sign_in = site.authorize(&[]).await;
    let consent = sign_in.sign_in("alice", PASSWORD).await;
    site.server.server.store().close().await;
    for page in [site.authorize(&[]).await, sign_in.sign_in("alice", PASSWORD).await, consent.press("Allow").await] {
        page.assert_shows(503, "our side");
        assert_eq!((page.header("retry-after"), page.header("set-cookie")), ("1", ""));
    }
}
