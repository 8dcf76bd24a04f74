use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::encoding::from_base64url;
use tokenwheel_testkit::{Backend, Browser, Reply, TestClient, TestServer, on_both_stores};

use crate::profiles::bare_refresh;

on_both_stores!(
    the_endpoint_takes_both_paths_and_both_bodies,
    an_exchange_kills_the_old_refresh_token_but_not_its_access_token,
    tokens_last_one_hour_and_seven_days,
    any_change_of_permissions_refuses_the_exchange,
    a_confidential_app_needs_basic_and_a_public_one_only_its_token,
    one_action_revokes_all_of_an_app,
    the_code_exchange_works_as_the_ruby_client_sends_it,
);

const PATH: &str = "/oauth/access_token";
const WEEK: i64 = 7 * 24 * 3600;

async fn logged_in(backend: Backend) -> (TestServer, TestClient, Reply) {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({"profile": "zaikio", "name": "warehouse"})).await;
    let first = server.mint(&app, "ann", "read write").await;
    (server, app, first)
}

async fn exchange(app: &TestClient, token: &str) -> Reply {
    Reply::to(app.form(PATH, &[("grant_type", "refresh_token"), ("refresh_token", token)])).await
}

async fn the_endpoint_takes_both_paths_and_both_bodies(backend: Backend) {
    let (server, app, mut reply) = logged_in(backend).await;
    for path in [PATH, "/oauth/access_token.json"] {
        for as_json in [false, true] {
            let body = json!({"grant_type": "refresh_token", "refresh_token": reply.refresh_token()});
            let request = server.request(Method::POST, path).basic_auth(&app.id, app.secret.as_ref());
            reply = Reply::to(if as_json { request.json(&body) } else { request.form(&body) }).await.ok();
        }
    }
    assert_eq!(reply.json["scope"], "read,write");
    assert_eq!(reply.json["bearer"], json!({"id": "ann", "type": "Person"}));
    assert_eq!(reply.json["audiences"], json!(["warehouse"]));
    let claims: Value =
        serde_json::from_slice(&from_base64url(reply.access_token().split('.').nth(1).unwrap()).unwrap()).unwrap();
    assert_eq!((claims["jti"].is_string(), claims["scope"].as_str()), (true, Some("read write")));

    server.admin("POST", "/users", json!({"id": "acme", "username": "acme", "kind": "institution"})).await.ok();
    let reply = exchange(&app, server.mint(&app, "acme", "read").await.refresh_token()).await;
    assert_eq!(reply.json["bearer"], json!({"id": "acme", "type": "Organization"}));
}

async fn an_exchange_kills_the_old_refresh_token_but_not_its_access_token(backend: Backend) {
    let (_server, app, first) = logged_in(backend).await;
    let key = "an-attempt-key-0123456789";
    let second = app.refresh_with_key(first.refresh_token(), key).await.ok();
    app.refresh_with_key(first.refresh_token(), key).await.assert_error(400, "invalid_grant", "replaced");
    assert!(app.is_active(first.access_token()).await);
    exchange(&app, second.refresh_token()).await.ok();
}

async fn tokens_last_one_hour_and_seven_days(backend: Backend) {
    let (server, app, first) = logged_in(backend).await;
    assert_eq!(first.json["expires_in"], 3600);
    server.clock.advance(3599);
    assert!(app.is_active(first.access_token()).await);
    server.clock.advance(1);
    assert!(!app.is_active(first.access_token()).await);

    server.clock.advance(WEEK - 3600 - 1);
    let second = exchange(&app, first.refresh_token()).await.ok();
    server.clock.advance(WEEK - 1);
    let third = exchange(&app, second.refresh_token()).await.ok();
    server.clock.advance(WEEK);
    exchange(&app, third.refresh_token()).await.assert_error(400, "invalid_grant", "idle");
}

async fn any_change_of_permissions_refuses_the_exchange(backend: Backend) {
    let (server, app, mut reply) = logged_in(backend).await;
    for permissions in [json!(["read"]), json!(["read", "write"])] {
        server.admin("PATCH", "/users/ann", json!({"permissions": permissions})).await.ok();
        exchange(&app, reply.refresh_token()).await.assert_error(400, "invalid_grant", "permissions changed");
        reply = exchange(&app, server.mint(&app, "ann", "read").await.refresh_token()).await.ok();
    }
}

async fn a_confidential_app_needs_basic_and_a_public_one_only_its_token(backend: Backend) {
    let (server, app, first) = logged_in(backend).await;
    let token = first.refresh_token();
    for path in [PATH, "/oauth/token"] {
        Reply::to(bare_refresh(&server, path, token)).await.assert_error(401, "invalid_client", "no client is named");
        let wrong = bare_refresh(&server, path, token).basic_auth(&app.id, Some("wrong"));
        Reply::to(wrong).await.assert_error(401, "invalid_client", "wrong");
        let body = json!({"grant_type": "refresh_token", "refresh_token": token, "client_id": app.id, "client_secret": app.secret});
        Reply::to(server.request(Method::POST, path).form(&body)).await.assert_error(401, "invalid_client", "Basic");
        let half_basic = server.request(Method::POST, path).basic_auth(&app.id, Some("")).form(&body);
        Reply::to(half_basic).await.assert_error(401, "invalid_client", "Basic");
    }
    exchange(&app, token).await.ok();

    let public = server.client(json!({"profile": "zaikio", "type": "public"})).await;
    Reply::to(bare_refresh(&server, PATH, server.mint(&public, "ann", "read").await.refresh_token())).await.ok();
}

async fn one_action_revokes_all_of_an_app(backend: Backend) {
    let (server, app, first) = logged_in(backend).await;
    let others = server.mint(&app, "ben", "read").await;
    assert_eq!(server.admin("POST", "/revocations", json!({"client_id": app.id})).await.json["sessions"], 2);
    for reply in [first, others] {
        exchange(&app, reply.refresh_token()).await.assert_error(400, "invalid_grant", "operator");
    }
}

async fn the_code_exchange_works_as_the_ruby_client_sends_it(backend: Backend) {
    let server = TestServer::start(backend).await;
    let callback = "https://app.example/callback";
    let app = server.client(json!({"profile": "zaikio", "redirect_uris": [callback]})).await;
    server.admin("POST", "/users", json!({"username": "ann", "password": "a long password"})).await.ok();
    let query =
        [("client_id", &*app.id), ("redirect_uri", callback), ("response_type", "code"), ("scope", "read,write")];
    let consent = Browser::new(&server).authorize(&query).await.sign_in("ann", "a long password").await;
    let code = consent.press("Allow").await.code();

    let mut body =
        json!({"grant_type": "authorization_code", "code": code, "client_id": app.id, "client_secret": app.secret});
    let exact = server.request(Method::POST, PATH).form(&body);
    body["redirect_uri"] = "https://other.example/".into();
    Reply::to(server.request(Method::POST, PATH).form(&body)).await.assert_error(400, "invalid_grant", "redirect_uri");
    let reply = Reply::to(exact).await.ok();
    assert_eq!((reply.text("scope"), reply.json["refresh_token"].is_string()), ("read,write", true));
}
