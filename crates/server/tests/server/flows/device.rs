//! The device flow (RFC 8628).

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, TestClient, on_both_stores};

use crate::flows::site::{PASSWORD, Site, id_claims, merged};

on_both_stores!(
    a_device_waits_is_allowed_and_gets_its_tokens_once,
    denial_expiry_and_revocation_end_the_flow,
    guesses_and_anonymous_requests_are_limited_on_all_nodes,
);

const GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

async fn start(backend: Backend, fields: Value) -> Site {
    let usual =
        json!({"name": "Telly", "type": "public", "grant_types": [GRANT, "refresh_token"], "redirect_uris": []});
    Site::start(backend, merged(usual, fields)).await
}

async fn ask_with(client: &TestClient, params: &[(&str, &str)]) -> Reply {
    Reply::to(client.form("/oauth/device_authorization", params)).await
}

async fn ask(client: &TestClient) -> Reply {
    ask_with(client, &[("scope", "openid read write")]).await
}

async fn poll(client: &TestClient, codes: &Reply) -> Reply {
    client.token(&[("grant_type", GRANT), ("device_code", codes.text("device_code"))]).await
}

async fn enter(browser: &Browser, code: &str) -> Page {
    browser.open("/device").await.form().fill("user_code", code).press("Continue").await
}

async fn a_device_waits_is_allowed_and_gets_its_tokens_once(backend: Backend) {
    let site = start(backend, json!({"consent": "remember"})).await;
    let other_node = site.other_node(backend).await;
    let clients = [site.client.clone(), site.client.at(other_node.as_ref().unwrap_or(&site.server))];
    let codes = ask(&site.client).await.ok();
    let user_code = codes.text("user_code");
    assert_eq!([&codes.json["expires_in"], &codes.json["interval"]], [600, 5]);
    poll(&clients[0], &codes).await.assert_error(400, "authorization_pending", "");
    poll(&clients[1], &codes).await.assert_error(400, "slow_down", "");
    site.server.clock.advance(5);

    let (browser, signed_in_at) = (site.browser(), site.server.clock.now().seconds());
    let sign_in = enter(&browser, &format!(" {} ", user_code.to_lowercase().replace('-', " \u{2013} "))).await;
    sign_in.assert_shows(200, "Telly");
    let question = sign_in.sign_in("alice", PASSWORD).await;
    question.assert_shows(200, user_code);
    poll(&clients[1], &codes).await.assert_error(400, "authorization_pending", "");
    site.signed_in("alice").await.open(question.url.as_str()).await.assert_shows(410, "another browser");
    question.form().untick("scope", "write").press("Allow").await.assert_shows(200, "is connected");
    question.press("Deny").await.assert_shows(410, "used");
    enter(&browser, user_code).await.assert_shows(400, "wrong, used or expired");

    let (stored, letters) = (site.server.database.dump().await, user_code.replace('-', ""));
    for code in [user_code, &letters, codes.text("device_code")] {
        let forms = [code.to_owned(), hex(code.as_bytes()), hex(&Digest::sha256(code.as_bytes()).0)];
        assert!(forms.iter().all(|form| !stored.contains(form)), "{code}");
    }
    let other = site.server.client(json!({"grant_types": [GRANT]})).await;
    poll(&other, &codes).await.assert_error(400, "invalid_grant", "another client");
    let by_user_code = site.client.token(&[("grant_type", GRANT), ("device_code", user_code)]).await;
    by_user_code.assert_error(400, "invalid_grant", "unknown");
    site.server.clock.advance(5);
    let tokens = poll(&clients[1], &codes).await.ok();
    assert_eq!(tokens.text("scope"), "openid read");
    assert_eq!((&id_claims(&tokens)["sub"], &id_claims(&tokens)["auth_time"]), (&json!("alice"), &json!(signed_in_at)));
    let tokens = site.client.refresh(tokens.refresh_token()).await.ok();
    poll(&clients[0], &codes).await.assert_error(400, "invalid_grant", "used before");
    site.client.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "revoked");

    // Neither the complete URI nor the remembered consent saves the question.
    let codes = ask(&site.client).await.ok();
    let question = browser.open(codes.text("verification_uri_complete")).await.press("Continue").await;
    question.assert_shows(200, codes.text("user_code"));
    question.press("Allow").await.assert_shows(200, "is connected");
    let answers = join_all((0..6).map(|index| poll(&clients[index % 2], &codes))).await;
    assert_eq!(answers.iter().filter(|answer| answer.status == 200).count(), 1);
}

async fn denial_expiry_and_revocation_end_the_flow(backend: Backend) {
    let site = start(backend, json!({})).await;
    let (client, server) = (&site.client, &site.server);
    let question = async || {
        let (codes, browser) = (ask(client).await.ok(), site.signed_in("alice").await);
        let page = enter(&browser, codes.text("user_code")).await;
        (codes, page)
    };
    let (codes, page) = question().await;
    page.press("Deny").await.assert_shows(200, "was not connected");
    page.press("Allow").await.assert_shows(410, "used");
    poll(client, &codes).await.assert_error(400, "access_denied", "");

    let (codes, page) = question().await;
    server.clock.advance(600);
    page.press("Allow").await.assert_shows(410, "expired");
    poll(client, &codes).await.assert_error(400, "expired_token", "");

    // An approval at the last moment leaves a minute, and an early one shortens nothing.
    let ((early, early_page), (late, late_page), (unused, unused_page)) =
        (question().await, question().await, question().await);
    early_page.press("Allow").await.assert_shows(200, "is connected");
    server.clock.advance(599);
    poll(client, &early).await.ok();
    for page in [late_page, unused_page] {
        page.press("Allow").await.assert_shows(200, "is connected");
    }
    server.clock.advance(59);
    poll(client, &late).await.ok();
    server.clock.advance(1);
    poll(client, &unused).await.assert_error(400, "expired_token", "");

    let waiting = ask(client).await.ok();
    for (method, path, body) in [
        ("POST", "/revocations", json!({"subject": "alice"})),
        ("POST", "/revocations", json!({"subject": "alice", "client_id": client.id})),
        ("POST", "/revocations", json!({"client_id": client.id})),
        ("PATCH", "/users/alice", json!({"disabled": true})),
    ] {
        let (codes, page) = question().await;
        page.press("Allow").await.assert_shows(200, "is connected");
        server.admin(method, path, body).await.ok();
        poll(client, &codes).await.assert_error(400, "invalid_grant", "");
    }
    poll(client, &waiting).await.assert_error(400, "invalid_grant", "revoked");
    enter(&site.browser(), waiting.text("user_code")).await.assert_shows(400, "wrong, used or expired");
}

async fn guesses_and_anonymous_requests_are_limited_on_all_nodes(backend: Backend) {
    let site = start(backend, json!({})).await;
    let other_node = site.other_node(backend).await;
    let nodes = [&site.server, other_node.as_ref().unwrap_or(&site.server)];
    let (codes, browsers) = (ask(&site.client).await.ok(), nodes.map(Browser::new));
    enter(&browsers[0], "BCDF-GHJ1").await.assert_shows(400, "eight letters");
    for index in 0..10 {
        enter(&browsers[0], codes.text("user_code")).await.assert_shows(200, "Sign in");
        enter(&browsers[index % 2], "BBBB-BBBB").await.assert_shows(400, "wrong");
    }
    let throttled = enter(&browsers[1], codes.text("user_code")).await;
    assert_eq!((throttled.status, throttled.header("retry-after")), (429, "900"));

    for index in 1..60 {
        ask(&site.client.at(nodes[index % 2])).await.ok();
    }
    ask(&site.client).await.assert_error(429, "temporarily_unavailable", "too many");
    ask(&site.server.client(json!({"grant_types": [GRANT], "scopes": ["openid", "read", "write"]})).await).await.ok();
    site.server.clock.advance(900);
    enter(&browsers[1], ask(&site.client).await.ok().text("user_code")).await.assert_shows(200, "Sign in");
}

#[tokio::test]
async fn the_rules_of_the_code_flow_hold() {
    let audiences = ["https://a.example", "https://b.example"];
    let site = start(Backend::Sqlite, json!({"audiences": audiences})).await;
    let (client, server, browser) = (&site.client, &site.server, site.signed_in("alice").await);
    let metadata = server.get("/.well-known/oauth-authorization-server").await;
    assert_eq!(metadata.text("device_authorization_endpoint"), format!("{}/oauth/device_authorization", server.url));
    ask(&server.client(json!({})).await).await.assert_error(400, "unauthorized_client", "");
    ask_with(client, &[("scope", "admin")]).await.assert_error(400, "invalid_scope", "admin");
    ask_with(client, &[("resource", "https://c.example")]).await.assert_error(400, "invalid_target", "");

    server.admin("PUT", "/scopes/read", json!({"attributes": ["email"], "required": true})).await.ok();
    server.admin("PATCH", "/users/alice", json!({"permissions": ["read"]})).await.ok();
    let codes = ask_with(client, &[("scope", "read write"), ("resource", audiences[1])]).await.ok();
    let details = enter(&browser, codes.text("user_code")).await;
    let question = details.form().fill("attribute.email", "alice@example.com").press("Continue").await;
    // This client's consent is skipped in the code flow.
    question.assert_shows(200, codes.text("user_code"));
    browser.open(&format!("{}&prompt=none&scope=openid", details.url)).await.assert_shows(200, codes.text("user_code"));
    question.press("Allow").await.assert_shows(200, "is connected");
    let tokens = poll(client, &codes).await.ok();
    let claims = server.client(json!({"resource_server": true})).await.introspect(tokens.access_token()).await.json;
    assert_eq!((claims["scope"].as_str(), claims["aud"].to_string().contains("a.example")), (Some("read"), false));

    let codes = ask(client).await.ok();
    let question = enter(&browser, codes.text("user_code")).await;
    server.admin("PATCH", &format!("/clients/{}", client.id), json!({"disabled": true})).await.ok();
    question.press("Allow").await.assert_shows(400, "no longer");
}

#[tokio::test]
async fn a_host_logs_the_user_in() {
    let site = start(Backend::Sqlite, json!({"login_url": "https://host.example/login"})).await;
    let browser = site.signed_in("alice").await;
    let through_host = async |answer: &str, body: Value| {
        let codes = ask(&site.client).await.ok();
        let challenge = enter(&browser, codes.text("user_code")).await.param("login_challenge").unwrap();
        assert_eq!(site.admin_get(&format!("/login-challenges/{challenge}")).await["client_name"], "Telly");
        assert!(!site.server.database.dump().await.contains(codes.text("user_code")));
        let answered = site.server.admin("POST", &format!("/login-challenges/{challenge}/{answer}"), body).await.ok();
        (codes, browser.open(answered.text("redirect_to")).await)
    };
    let (codes, question) = through_host("accept", json!({"subject": "customer-7"})).await;
    question.press("Allow").await.assert_shows(200, "is connected");
    assert_eq!(id_claims(&poll(&site.client, &codes).await.ok())["sub"], "customer-7");

    let (codes, page) = through_host("reject", Value::Null).await;
    page.assert_shows(200, "was not connected");
    poll(&site.client, &codes).await.assert_error(400, "access_denied", "");
}
