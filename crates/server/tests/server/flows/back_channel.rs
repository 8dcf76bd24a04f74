//! Back-channel logouts, delivered to an app on loopback.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::http::StatusCode;
use serde_json::Value::Null;
use serde_json::{Value, json};
use tokenwheel_store::SweepCursor;
use tokenwheel_testkit::{Backend, Reply, on_both_stores};
use tokio::sync::mpsc;

use crate::flows::provider::Fields;
use crate::flows::site::{Site, jwt_part, with_query};

on_both_stores!(
    every_way_to_end_a_session_reaches_its_app,
    only_the_last_session_names_its_user_and_a_failure_is_retried,
    expiry_tells_nobody_but_a_later_revocation_does,
    one_users_logout_goes_ahead_of_a_bulk_one,
);

struct App {
    site: Site,
    tokens: mpsc::UnboundedReceiver<String>,
    is_down: Arc<AtomicBool>,
}

impl App {
    async fn start(backend: Backend) -> Self {
        let ((sender, tokens), is_down) = (mpsc::unbounded_channel(), Arc::new(AtomicBool::new(false)));
        let down = is_down.clone();
        let receive = async move |body: String| {
            let status = if down.load(Ordering::SeqCst) { StatusCode::BAD_GATEWAY } else { StatusCode::OK };
            let mut form: Fields = form_urlencoded::parse(body.as_bytes()).into_owned().collect();
            sender.send(form.remove("logout_token").unwrap()).unwrap();
            status
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let uri = format!("http://{}/", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(receive)).into_future());
        let fields = json!({"client_id": "app", "backchannel_logout_uri": uri, "rotation": "single-use"});
        Self { site: Site::start(backend, fields).await, tokens, is_down }
    }

    async fn log_in(&self, user: &str) -> Reply {
        self.site.server.mint(&self.site.client, user, "openid").await
    }

    async fn next_token(&mut self) -> String {
        tokio::time::timeout(Duration::from_secs(60), self.tokens.recv()).await.unwrap().unwrap()
    }

    async fn next(&mut self) -> Value {
        let claims = jwt_part(&self.next_token().await, 1);
        json!([claims["sid"], claims["sub"]])
    }
}

async fn every_way_to_end_a_session_reaches_its_app(backend: Backend) {
    let mut app = App::start(backend).await;
    let reused = app.log_in("thief").await;
    app.site.client.refresh(reused.refresh_token()).await.ok();
    assert_eq!(app.site.client.refresh(reused.refresh_token()).await.status, 400);
    let token = app.next_token().await;
    let (header, claims, now) = (jwt_part(&token, 0), jwt_part(&token, 1), app.site.server.clock.now().seconds());
    assert_eq!(json!([header["typ"], header["alg"]]), json!(["logout+jwt", "RS256"]));
    let expected = json!({
        "iss": app.site.server.url, "aud": "app", "sub": "thief", "sid": reused.text("session_id"), "iat": now, "exp": now + 120,
        "jti": claims["jti"].as_str().unwrap(), "events": {"http://schemas.openid.net/event/backchannel-logout": {}},
    });
    assert_eq!(claims, expected);
    assert!(!app.site.client.is_active(&token).await);
    let as_hint = app.site.browser().open(&with_query("/oauth/logout", &[("id_token_hint", &token)])).await;
    assert_eq!(as_hint.status, 400);

    let users = ["revoked", "disabled", "deleted", "left", "shut-out"];
    for user in users.into_iter().chain(["bulk", "orphan"]) {
        app.site
            .server
            .admin("POST", "/users", json!({"id": user, "username": user, "groups": [user, "all"]}))
            .await
            .ok();
    }
    app.site.server.admin("PATCH", "/clients/app", json!({"allowed_groups": ["all"]})).await.ok();
    for (user, method, path, body) in [
        ("revoked", "POST", "/revocations", json!({"subject": "revoked"})),
        ("deleted", "DELETE", "/users/deleted", Null),
        ("bulk", "POST", "/revocations", json!({"client_id": "app"})),
        ("disabled", "PATCH", "/users/disabled", json!({"disabled": true})),
        ("left", "PATCH", "/users/left", json!({"groups": []})),
        ("shut-out", "PATCH", "/clients/app", json!({"allowed_groups": ["orphan"]})),
    ] {
        app.site.server.clock.advance(1);
        let session = app.log_in(user).await;
        app.site.server.admin(method, path, body).await.ok();
        assert_eq!(app.next().await, json!([session.text("session_id"), user]));
    }
    let last = app.log_in("orphan").await;
    app.site.server.admin("DELETE", "/clients/app", Null).await.ok();
    while app.next().await != json!([last.text("session_id"), "orphan"]) {}
}

async fn only_the_last_session_names_its_user_and_a_failure_is_retried(backend: Backend) {
    let mut app = App::start(backend).await;
    let (laptop, phone) = (app.log_in("alice").await, app.log_in("alice").await);
    app.site.client.revoke(laptop.refresh_token()).await.ok();
    assert_eq!(app.next().await, json!([laptop.text("session_id"), null]));

    app.is_down.store(true, Ordering::SeqCst);
    app.site.client.revoke(phone.refresh_token()).await.ok();
    assert_eq!(app.next().await, json!([phone.text("session_id"), "alice"]));
    app.is_down.store(false, Ordering::SeqCst);
    app.log_in("alice").await;
    app.site.server.restart().await;
    app.site.server.clock.advance(61);
    while app.next().await != json!([phone.text("session_id"), null]) {}
}

async fn expiry_tells_nobody_but_a_later_revocation_does(backend: Backend) {
    let mut app = App::start(backend).await;
    let mut sessions = Vec::new();
    for _ in 0..12 {
        sessions.push(app.log_in("alice").await.text("session_id").to_owned());
        app.site.server.clock.advance(1);
    }
    let server = &app.site.server;
    server.mint(&server.client(json!({})).await, "alice", "read").await;
    server.clock.advance(400 * 24 * 60 * 60);
    server.server.store().sweep(SweepCursor::default(), 60, server.clock.now()).await.unwrap();
    assert_eq!([server.database.count("sessions").await, server.database.count("webhook_outbox").await], [10, 0]);

    server.admin("POST", "/revocations", json!({"subject": "alice"})).await.ok();
    let mut told = BTreeSet::new();
    for _ in 0..10 {
        let logout = app.next().await;
        assert_eq!(logout[1], "alice");
        told.insert(logout[0].as_str().unwrap().to_owned());
    }
    assert_eq!(told, sessions.drain(2..).collect());
    let server = &app.site.server;
    server.clock.advance(61);
    server.server.store().sweep(SweepCursor::default(), 60, server.clock.now()).await.unwrap();
    assert_eq!(server.database.count("sessions").await, 0);
}

async fn one_users_logout_goes_ahead_of_a_bulk_one(backend: Backend) {
    let mut app = App::start(backend).await;
    // A receiver that is down gets eight at each look, so this backlog lasts.
    app.is_down.store(true, Ordering::SeqCst);
    for number in 0..80 {
        app.log_in(&format!("user-{number}")).await;
    }
    app.site.server.admin("POST", "/revocations", json!({"client_id": "app"})).await.ok();
    app.site.server.clock.advance(1);
    app.log_in("urgent").await;
    app.site.server.admin("POST", "/revocations", json!({"subject": "urgent"})).await.ok();
    let mut before_it = 0;
    while app.next().await[1] != "urgent" {
        before_it += 1;
    }
    assert!(before_it < 72, "{before_it}");
}
