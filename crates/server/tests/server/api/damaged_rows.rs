//! An unreadable row spends no token, and keeps nobody from ending what belongs to it.

use serde_json::{Value, json};
use tokenwheel_store::Store;
use tokenwheel_testkit::{Backend, Browser, on_both_stores};

use crate::api::logged_in;
use crate::api::upgrades::{NEWER, assert_our_trouble, client_row, plant, signed_in};

on_both_stores!(
    no_token_is_spent_while_its_signing_key_is_unreadable,
    a_damaged_signing_key_fails_alone_and_can_be_withdrawn,
    an_unreadable_users_session_can_be_ended_by_its_app,
    an_unreadable_sign_in_is_replaced_by_the_next,
    a_damaged_key_that_all_requests_need_is_named,
    a_hash_of_an_unknown_kind_is_not_a_wrong_password,
    a_user_can_remove_an_unreadable_app,
    the_console_goes_on_beside_an_unreadable_app_and_user,
);

async fn no_token_is_spent_while_its_signing_key_is_unreadable(backend: Backend) {
    let fields = json!({"rotation": "single-use", "scopes": ["openid", "read", "write"]});
    let (mut server, app, _) = logged_in(backend, fields).await;
    let mut tokens = server.mint(&app, "ann", "openid").await;
    // The access token's key, then the ID token's.
    for purpose in ["es256", "rs256"] {
        server.database.sql(&format!("UPDATE keys SET state = 'newer' WHERE purpose = '{purpose}'")).await;
        server.restart().await;
        assert_our_trouble(&[app.refresh(tokens.refresh_token()).await, app.refresh(tokens.refresh_token()).await]);
        server.database.sql("UPDATE keys SET state = 'current'").await;
        server.restart().await;
        tokens = app.refresh(tokens.refresh_token()).await.ok();
    }
}

async fn a_damaged_signing_key_fails_alone_and_can_be_withdrawn(backend: Backend) {
    let (mut server, app, tokens) = logged_in(backend, json!({"rotation": "single-use"})).await;
    let other = server.client(json!({"access_token_alg": "EdDSA"})).await;
    let others = server.mint(&other, "bob", "read").await;
    server.database.sql("UPDATE keys SET wrapped = id WHERE purpose = 'es256'").await;
    server.restart().await;

    other.refresh(others.refresh_token()).await.ok();
    assert!(!server.server.store().awaits_master_key_rotation().await.unwrap());
    assert_our_trouble(&[app.refresh(tokens.refresh_token()).await, app.introspect(tokens.access_token()).await]);
    let id = jsonwebtoken::decode_header(tokens.access_token()).unwrap().kid.unwrap();
    server.admin("POST", &format!("/signing-keys/{id}/withdrawal"), Value::Null).await.ok();
    assert!(app.is_active(app.refresh(tokens.refresh_token()).await.ok().access_token()).await);
}

async fn an_unreadable_users_session_can_be_ended_by_its_app(backend: Backend) {
    let (server, app, tokens) = logged_in(backend, json!({})).await;
    server.database.sql("UPDATE users SET kind = 'newer'").await;
    app.revoke(tokens.refresh_token()).await.ok();
    assert_eq!(server.session(&tokens).await["reason"], "logout");
}

/// PostgreSQL lets no column of a live session hold the wrong type.
#[tokio::test]
async fn revoking_an_unreadable_session_announces_that_session_alone() {
    let (server, app, tokens) = logged_in(Backend::Sqlite, json!({})).await;
    // The server's own 404, so the event stays queued.
    let url = format!("http://{}/nowhere", server.server.address());
    server.admin("POST", "/webhooks", json!({"url": url})).await.ok();
    server.database.sql("UPDATE sessions SET generation = 'damaged'").await;
    assert_our_trouble(&[app.refresh(tokens.refresh_token()).await]);

    let session_id = tokens.text("session_id");
    server.admin("POST", "/revocations", json!({"session_id": session_id})).await.ok();
    let event: Value =
        serde_json::from_str(&server.database.sql("SELECT body FROM webhook_outbox").await[0][0]).unwrap();
    let expected =
        json!({"session_id": session_id, "client_id": app.id, "subject": "ann", "reason": "operator", "sessions": 1});
    assert_eq!(event["data"], expected);
}

async fn an_unreadable_sign_in_is_replaced_by_the_next(backend: Backend) {
    let (server, ..) = logged_in(backend, json!({})).await;
    let browser = signed_in(&server).await;
    plant(&server, "payload", "tickets WHERE kind = 'tw_signin_'", json!({NEWER: true})).await;
    assert_our_trouble(&[browser.open("/account").await.reply]);
    browser.open("/sign-in").await.sign_in("ann", "correct horse").await;
    browser.open("/account").await.assert_shows(200, "Test app");
    assert_eq!(server.database.count("tickets WHERE kind = 'tw_signin_' AND spent = 0").await, 1);
}

async fn the_console_goes_on_beside_an_unreadable_app_and_user(backend: Backend) {
    let (mut server, other, _) = logged_in(backend, json!({})).await;
    let app = server.client(json!({})).await;
    let sessions = [server.mint(&app, "bob", "read").await, server.mint(&other, "robot", "read").await];
    let browser = signed_in(&server).await;
    server.admin("PUT", "/operators/ann", Value::Null).await.ok();
    plant(&server, "settings", &client_row(&app.id), json!({NEWER: true})).await;
    server.database.sql("UPDATE users SET kind = 'newer' WHERE id = 'robot'").await;
    server.restart().await;

    for route in ["/console", "/console/sessions"] {
        browser.open(route).await.assert_shows(200, &app.id);
    }
    let csrf_token = browser.open("/sign-in").await.form().values("csrf_token")[0].to_owned();
    for (filter, tokens) in [("client_id", app.id.as_str()), ("user", "robot")].into_iter().zip(&sessions) {
        let form = [("csrf_token", csrf_token.as_str()), ("confirmed", "yes"), filter];
        browser.send(browser.request(reqwest::Method::POST, "/console/incident").form(&form)).await.ok();
        assert_eq!(server.session(tokens).await["status"], "revoked");
    }
}

async fn a_damaged_key_that_all_requests_need_is_named(backend: Backend) {
    let (server, ..) = logged_in(backend, json!({})).await;
    server.database.sql("UPDATE keys SET wrapped = id WHERE purpose = 'hs256'").await;
    server.server.shutdown().await;
    let opened = Store::open(&server.database.database, server.database.master_key(), server.clock.now()).await;
    let error = opened.err().unwrap().to_string();
    assert!(error.contains("of the table keys") && error.contains("the master key is right"), "{error}");
}

async fn a_hash_of_an_unknown_kind_is_not_a_wrong_password(backend: Backend) {
    let (server, ..) = logged_in(backend, json!({})).await;
    signed_in(&server).await;
    for hash in ["damaged", "$newer$v=1$c2FsdHNhbHQ$aGFzaGhhc2hoYXNoaGFzaA"] {
        server.database.sql(&format!("UPDATE users SET password_hash = '{hash}'")).await;
        assert_our_trouble(&[Browser::new(&server).open("/sign-in").await.sign_in("ann", "correct horse").await.reply]);
    }
}

async fn a_user_can_remove_an_unreadable_app(backend: Backend) {
    let (mut server, app, tokens) = logged_in(backend, json!({})).await;
    let browser = signed_in(&server).await;
    plant(&server, "settings", &client_row(&app.id), json!({NEWER: true})).await;
    server.restart().await;
    let page = browser.open("/account").await;
    page.assert_shows(200, tokens.text("session_id"));
    page.assert_shows(200, "/account/apps/remove");

    let csrf_token = browser.open("/sign-in").await.form().values("csrf_token")[0].to_owned();
    let form = [("csrf_token", &csrf_token), ("client_id", &app.id)];
    assert_eq!(
        browser.send(browser.request(reqwest::Method::POST, "/account/apps/remove").form(&form)).await.status,
        303
    );
    assert_eq!(server.session(&tokens).await["status"], "revoked");
}
