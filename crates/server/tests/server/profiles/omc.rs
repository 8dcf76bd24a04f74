use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, TestClient, TestServer, on_both_stores};

use crate::profiles::bare_refresh;

on_both_stores!(
    a_missing_or_wrong_app_key_is_403_and_costs_no_token,
    app_keys_rotate_and_are_revoked,
    token_refresh_is_401_for_a_dead_token_and_nothing_else,
    a_lost_reply_is_no_401_however_late_the_retry,
    a_standard_client_can_require_keys_in_a_header_of_its_choice,
);

struct Mobile {
    server: TestServer,
    app: TestClient,
    key: Reply,
    first: Reply,
}

async fn mobile(backend: Backend) -> Mobile {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({"profile": "omc", "grace_seconds": 0})).await;
    Mobile {
        key: new_key(&server, &app, "production").await,
        first: server.mint(&app, "ann", "read").await,
        server,
        app,
    }
}

async fn new_key(server: &TestServer, app: &TestClient, environment: &str) -> Reply {
    server.admin("POST", &format!("/clients/{}/app-keys", app.id), json!({"environment": environment})).await.ok()
}

impl Mobile {
    async fn token_refresh(&self, body: Value) -> Reply {
        let request = self.server.request(Method::POST, "/token_refresh").header("x-app-key", self.key.text("key"));
        Reply::to(request.json(&body)).await
    }
}

async fn a_missing_or_wrong_app_key_is_403_and_costs_no_token(backend: Backend) {
    let mobile = mobile(backend).await;
    let Mobile { server, app, first, .. } = &mobile;
    let staging = new_key(server, app, "staging").await;
    let others = new_key(server, &server.client(json!({"profile": "omc"})).await, "production").await;
    for path in ["/token_refresh", "/oauth/token"] {
        let request = || bare_refresh(server, path, first.refresh_token());
        Reply::to(request()).await.assert_error(403, "invalid_app_key", "missing");
        for (key, cause) in
            [("guess", "unknown"), (staging.text("key"), "environment"), (others.text("key"), "another client")]
        {
            Reply::to(request().header("x-app-key", key)).await.assert_error(403, "invalid_app_key", cause);
        }
    }
    Reply::to(bare_refresh(server, "/token_refresh", "dead")).await.assert_error(403, "invalid_app_key", "missing");
    assert_eq!(server.session(first).await["generation"], 0);
    assert!(!server.database.dump().await.contains(mobile.key.text("key")));
}

async fn app_keys_rotate_and_are_revoked(backend: Backend) {
    let mut mobile = mobile(backend).await;
    let keys = format!("/clients/{}/app-keys", mobile.app.id);
    let next = new_key(&mobile.server, &mobile.app, "production").await;
    let listed = mobile.server.admin("GET", &keys, Value::Null).await;
    assert_eq!((listed.json["items"].as_array().unwrap().len(), listed.body.contains("tw_ak_")), (2, false));

    let second = mobile.token_refresh(json!({"refresh_token": mobile.first.refresh_token()})).await.ok();
    mobile.server.admin("DELETE", &format!("{keys}/{}", mobile.key.text("id")), Value::Null).await.ok();
    let body = json!({"refresh_token": second.refresh_token()});
    mobile.token_refresh(body.clone()).await.assert_error(403, "invalid_app_key", "revoked");
    mobile.key = next;
    mobile.token_refresh(body).await.ok();
}

async fn token_refresh_is_401_for_a_dead_token_and_nothing_else(backend: Backend) {
    let mobile = mobile(backend).await;
    let Mobile { server, app, first, .. } = &mobile;
    let token = first.refresh_token();
    let elsewhere = TestServer::start(backend).await;
    let from_elsewhere = elsewhere.mint(&elsewhere.client(json!({})).await, "ann", "read").await;
    let standard = server.mint(&server.client(json!({})).await, "ann", "read").await;
    for (body, code) in [
        (json!({}), "invalid_request"),
        (json!({"refresh_token": token, "client_id": "unknown"}), "invalid_client"),
        (json!({"refresh_token": token, "scope": "write"}), "invalid_scope"),
        (json!({"refresh_token": token, "grant_type": "password"}), "unsupported_grant_type"),
        (json!({"grant_type": "authorization_code", "code": "old", "client_id": app.id}), "invalid_grant"),
        (json!({"refresh_token": from_elsewhere.refresh_token()}), "invalid_request"),
        (json!({"refresh_token": standard.refresh_token()}), "unauthorized_client"),
        (json!({"refresh_token": standard.refresh_token(), "client_id": app.id}), "invalid_grant"),
    ] {
        mobile.token_refresh(body).await.assert_error(400, code, "");
    }

    // Switching an app off for a while must not make every phone wipe its tokens.
    let disable = async |disabled: bool| {
        server.admin("PATCH", &format!("/clients/{}", app.id), json!({"disabled": disabled})).await.ok()
    };
    disable(true).await;
    mobile.token_refresh(json!({"refresh_token": token})).await.assert_error(400, "invalid_grant", "disabled");
    disable(false).await;

    mobile.token_refresh(json!({"refresh_token": token})).await.ok();
    // Nor must a reply that was lost in a tunnel.
    server.clock.advance(3600);
    let recovered = mobile.token_refresh(json!({"refresh_token": token})).await.ok();
    let second = mobile.token_refresh(json!({"refresh_token": recovered.refresh_token()})).await.ok();
    let idle = server.mint(app, "ben", "read").await;
    for (dead, cause) in [("never issued", "not one"), (token, "reused"), (second.refresh_token(), "revoked")] {
        mobile.token_refresh(json!({"refresh_token": dead})).await.assert_error(401, "invalid_grant", cause);
    }
    server.clock.advance(30 * 24 * 3600);
    mobile.token_refresh(json!({"refresh_token": idle.refresh_token()})).await.assert_error(
        401,
        "invalid_grant",
        "idle",
    );

    server.server.store().close().await;
    mobile.token_refresh(json!({"refresh_token": token})).await.assert_error(503, "temporarily_unavailable", "");
}

async fn a_lost_reply_is_no_401_however_late_the_retry(backend: Backend) {
    let mobile = mobile(backend).await;
    let mut body = json!({"refresh_token": mobile.first.refresh_token()});
    for delay in [0, 61, 3600, 30 * 24 * 3600 - 1] {
        for _lost in 0..3 {
            mobile.token_refresh(body.clone()).await.ok();
            mobile.server.clock.advance(delay);
        }
        let arrived = mobile.token_refresh(body).await.ok();
        assert_eq!(arrived.text("tw_refresh_endpoint"), format!("{}/token_refresh", mobile.server.url));
        body = json!({"refresh_token": arrived.refresh_token()});
    }
    assert_eq!(mobile.server.session(&mobile.first).await["status"], "active");
}

async fn a_standard_client_can_require_keys_in_a_header_of_its_choice(backend: Backend) {
    let server = TestServer::start_with(backend, |settings| {
        settings.environment = "staging".to_owned();
        settings.app_key_header = "x-api-key".parse().unwrap();
    })
    .await;
    let app = server.client(json!({"require_app_key": true})).await;
    let (key, first) = (new_key(&server, &app, "staging").await, server.mint(&app, "ann", "read").await);
    let with =
        |header: &'static str| Reply::to(app.refresh_request(first.refresh_token()).header(header, key.text("key")));
    with("x-app-key").await.assert_error(403, "invalid_app_key", "x-api-key");
    with("x-api-key").await.ok();
}
