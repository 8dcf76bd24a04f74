//! Single-use references to a token.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Reply, TestClient, TestServer, on_both_stores};

use crate::profiles::metamask::custodian;
use crate::profiles::metamask_account::secret_on;

on_both_stores!(
    opening_the_link_spends_nothing_and_the_button_does,
    one_of_sixteen_uses_succeeds_and_keeps_its_session,
    a_reference_lasts_five_minutes,
    revocation_kills_a_reference,
);

async fn with_wallet(backend: Backend) -> (TestServer, TestClient) {
    let server = TestServer::start(backend).await;
    let wallet = server.client(json!({"profile": "metamask", "custodian": custodian()})).await;
    (server, wallet)
}

async fn issue(server: &TestServer, client: &TestClient) -> Reply {
    let new = json!({"client_id": client.id, "subject": "ann", "scope": "read", "accounts": ["0xA"]});
    server.admin("POST", "/references", new).await.ok()
}

async fn spend(server: &TestServer, issued: &Reply) -> Reply {
    Reply::to(server.request(Method::POST, "/connect/wallet").form(&[("reference", issued.text("reference"))])).await
}

async fn sessions(server: &TestServer) -> Vec<Value> {
    server.admin("GET", "/sessions", Value::Null).await.json["items"].as_array().unwrap().clone()
}

async fn opening_the_link_spends_nothing_and_the_button_does(backend: Backend) {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({})).await;
    let issued = issue(&server, &app).await;
    Browser::new(&server).open(issued.text("url")).await.assert_shows(200, "works once");
    spend(&server, &issued).await.assert_problem(400, "no custodian");
    app.refresh(issued.text("reference")).await.assert_error(400, "invalid_grant", "not one that this server issued");
    let page = Browser::new(&server).open(issued.text("url")).await;
    assert!(sessions(&server).await.is_empty());

    let token = secret_on(&page.press("Show the token").await.reply);
    assert_eq!(secret_on(&page.press("Show the token").await.reply), token);
    page.form().fill("form_id", "another").press("Show the token").await.assert_shows(410, "used, expired or revoked");
    assert_eq!(app.refresh(&token).await.ok().text("scope"), "read");
    let session = &sessions(&server).await[0];
    assert_eq!((&session["label"], &session["accounts"]), (&json!("Test app"), &json!(["0xA"])));
}

async fn one_of_sixteen_uses_succeeds_and_keeps_its_session(backend: Backend) {
    let (server, wallet) = with_wallet(backend).await;
    let issued = issue(&server, &wallet).await;
    let mut replies = join_all((0..16).map(|_| spend(&server, &issued))).await;
    replies.sort_by_key(|reply| reply.status);
    for refusal in &replies[1..] {
        refusal.assert_problem(410, "used");
        assert_eq!(refusal.header("access-control-allow-origin"), "*");
    }
    let expected = json!({
        "token": replies[0].text("token"), "custodianType": "ECA3", "custodianEnvironment": "acme-prod",
        "custodianDisplayName": "Acme", "custodianApiUrl": "https://api.acme.example",
        "refreshTokenUrl": format!("{}/oauth/token", server.url),
    });
    assert_eq!(replies[0].json, expected);
    wallet.refresh(replies[0].text("token")).await.ok();
    assert_eq!(sessions(&server).await.len(), 1);
}

async fn a_reference_lasts_five_minutes(backend: Backend) {
    let (server, wallet) = with_wallet(backend).await;
    let (early, late) = (issue(&server, &wallet).await, issue(&server, &wallet).await);
    assert_eq!(late.text("expires_at"), server.clock.now().plus_seconds(300).to_string());
    server.clock.advance(299);
    spend(&server, &early).await.ok();
    server.clock.advance(1);
    spend(&server, &late).await.assert_problem(410, "expired");
    Browser::new(&server).open(late.text("url")).await.assert_shows(410, "expired");
}

async fn revocation_kills_a_reference(backend: Backend) {
    let (server, wallet) = with_wallet(backend).await;
    for (method, route, body) in [
        ("POST", "/revocations", json!({"subject": "ann"})),
        ("POST", "/revocations", json!({"client_id": wallet.id})),
        ("POST", "/revocations", json!({"client_id": wallet.id, "subject": "ann"})),
        ("DELETE", "/users/ann", Value::Null),
        ("PATCH", "/users/ann", json!({"disabled": true})),
    ] {
        let issued = issue(&server, &wallet).await;
        server.admin(method, route, body).await.ok();
        spend(&server, &issued).await.assert_problem(410, "revoked");
    }
    assert!(sessions(&server).await.is_empty());
    let new = json!({"client_id": wallet.id, "subject": "ann"});
    server.admin("POST", "/references", new).await.assert_problem(400, "the user is disabled");
}
