//! Scheduled rotation, rotation on demand, and withdrawal.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, TestServer, on_both_stores};
use tokenwheel_verifier::{Verifier, VerifyError};

use crate::keys::{items, key_id, published, withdraw};

on_both_stores!(a_key_is_published_before_it_signs_and_until_its_tokens_expire, a_withdrawal_logs_nobody_out);

const HOUR: i64 = 3600;
const DAY: u32 = 86_400;

/// What the background task does once a minute.
async fn after(server: &TestServer, seconds: i64) {
    server.clock.advance(seconds);
    server.server.store().advance_signing_keys(Some(DAY), server.clock.now()).await.unwrap();
}

async fn a_key_is_published_before_it_signs_and_until_its_tokens_expire(backend: Backend) {
    let server = TestServer::start_with(backend, |settings| settings.signing_key_rotation = Some(DAY)).await;
    let app = server.client(json!({"access_token_ttl": 5000})).await;
    let first = key_id(&server.mint(&app, "ann", "read").await);

    after(&server, 23 * HOUR - 1).await;
    assert_eq!(published(&server).await.len(), 3);
    // Long overdue, as after a shutdown, and still the new keys wait their hour.
    after(&server, 100 * HOUR).await;
    let ahead = published(&server).await;
    assert_eq!(ahead.len(), 6);
    after(&server, HOUR - 1).await;
    let last_of_first = server.mint(&app, "ann", "read").await;
    assert_eq!(key_id(&last_of_first), first);

    after(&server, 1).await;
    let second = key_id(&app.refresh(last_of_first.refresh_token()).await.ok());
    assert!(second != first && ahead.contains(&second));
    let listed = items(&server, "/signing-keys").await;
    let retired = listed.iter().find(|key| key["id"] == first).unwrap();
    assert_eq!(retired["state"], "retired");
    assert_eq!(retired["until"], json!(server.clock.now().plus_seconds(5600)));

    server.admin("PATCH", &format!("/clients/{}", app.id), json!({"access_token_ttl": 60})).await.ok();
    after(&server, 4998).await;
    assert!(app.is_active(last_of_first.access_token()).await);
    after(&server, 601).await;
    assert!(published(&server).await.contains(&first));
    after(&server, 1).await;
    let left = published(&server).await;
    assert!(left.len() == 3 && left.contains(&second));
    for action in ["published", "activated", "removed"] {
        assert_eq!(items(&server, &format!("/audit-log?action=signing_key_{action}")).await.len(), 3, "{action}");
    }
}

async fn a_withdrawal_logs_nobody_out(backend: Backend) {
    let server = TestServer::start(backend).await;
    let other_node = if backend == Backend::Postgres { Some(server.another_node().await) } else { None };
    let node = other_node.as_ref().unwrap_or(&server);
    let app = server.client(json!({"resource_server": true})).await.at(node);
    let tokens = server.mint(&app, "ann", "read").await;
    let leaked = key_id(&tokens);
    assert!(app.is_active(tokens.access_token()).await);

    let rotate = async || server.admin("POST", "/signing-key-rotations", json!({"algorithm": "ES256"})).await.ok().json;
    let next = rotate().await;
    assert_eq!((next["items"].as_array().unwrap().len(), &next["items"][0]["state"]), (1, &json!("next")));
    assert_eq!(rotate().await, next);

    assert_eq!(withdraw(&server, &leaked).await.ok().text("state"), "withdrawn");
    assert!(!app.is_active(tokens.access_token()).await);
    let renewed = app.refresh(tokens.refresh_token()).await.ok();
    assert!(app.is_active(renewed.access_token()).await);
    let keys = published(node).await;
    assert!(keys.len() == 3 && keys.contains(&key_id(&renewed)) && !keys.contains(&leaked));
    assert_ne!(next["items"][0]["id"], key_id(&renewed));
    let feed = node.server.store().read_feed(None, 1).await.unwrap().signing_keys;
    assert!(feed.len() == 3 && feed.iter().all(|id| keys.contains(&id.to_string())));
    assert_eq!(server.database.sql("SELECT length(wrapped) FROM keys WHERE state = 'withdrawn'").await, [["0"], ["0"]]);
    assert_eq!(items(&server, "/audit-log?action=withdraw_signing_key").await[0]["target"], leaked);

    withdraw(&server, &leaked).await.ok();
    assert_eq!(published(node).await, keys);
    let refresh_key =
        server.database.sql("SELECT id FROM keys WHERE purpose = 'refresh_token'").await.concat().concat();
    for id in [&refresh_key[2..], "0123456789abcdef", "x"] {
        withdraw(&server, id).await.assert_problem(404, "there is no signing key");
    }
    server
        .admin("POST", "/signing-key-rotations", json!({"algorithm": "HS256"}))
        .await
        .assert_problem(400, "algorithm");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn nodes_whose_clocks_differ_take_each_step_once() {
    let one = TestServer::start(Backend::Postgres).await;
    let two = one.another_node().await;
    let app = one.client(json!({})).await;
    let first = key_id(&one.mint(&app, "ann", "read").await);
    for seconds in [DAY, DAY + 3700] {
        let now = one.clock.now().plus_seconds(seconds);
        let (behind, ahead) = tokio::join!(
            one.server.store().advance_signing_keys(Some(DAY), now),
            two.server.store().advance_signing_keys(Some(DAY), now.plus_seconds(30)),
        );
        behind.and(ahead).unwrap();
        assert_eq!(published(&one).await.len(), 6);
    }
    assert_eq!(items(&one, "/audit-log?actor=schedule").await.len(), 6);
    // Both nodes' clocks are now a day behind the write, and both follow it.
    let (at_one, at_two) = (key_id(&one.mint(&app, "ann", "read").await), key_id(&two.mint(&app, "ann", "read").await));
    assert!(at_one == at_two && at_one != first);
}

#[tokio::test]
async fn a_verifier_drops_a_withdrawn_key_and_takes_its_replacement() {
    let server = TestServer::start(Backend::Sqlite).await;
    let api = server.client(json!({"resource_server": true})).await;
    let builder = Verifier::builder(&server.url, &server.url).credentials(&api.id, api.secret.as_ref().unwrap());
    let (verifier, tokens) = (builder.build().await.unwrap(), server.mint(&api, "ann", "read").await);
    verifier.verify(tokens.access_token()).await.unwrap();

    withdraw(&server, &key_id(&tokens)).await.ok();
    let refusal = async {
        loop {
            match verifier.verify(tokens.access_token()).await {
                Ok(_) => tokio::time::sleep(std::time::Duration::from_millis(10)).await,
                Err(refusal) => break refusal,
            }
        }
    };
    let refusal = tokio::time::timeout(std::time::Duration::from_secs(20), refusal).await.unwrap();
    assert!(matches!(refusal, VerifyError::UnknownKey), "{refusal:?}");
    verifier.verify(api.refresh(tokens.refresh_token()).await.ok().access_token()).await.unwrap();
}

#[tokio::test]
async fn the_server_takes_due_steps_by_itself_even_with_no_schedule() {
    let mut server = TestServer::start_with(Backend::Sqlite, |settings| settings.signing_key_rotation = None).await;
    server.admin("POST", "/signing-key-rotations", json!({"algorithm": "EdDSA"})).await.ok();
    server.clock.advance(10_000 * HOUR);
    server.restart().await;
    let activated = async {
        while items(&server, "/audit-log?action=signing_key_activated").await.is_empty() {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(20), activated).await.unwrap();
    assert_eq!(published(&server).await.len(), 4);
}

#[tokio::test]
async fn the_console_rotates_and_asks_before_it_withdraws() {
    let server = TestServer::start(Backend::Sqlite).await;
    server.admin("POST", "/users", json!({"id": "o", "username": "olga", "password": "correct horse"})).await.ok();
    server.admin("PUT", "/operators/o", Value::Null).await.ok();
    let browser = Browser::new(&server);
    browser.open("/sign-in").await.sign_in("olga", "correct horse").await;
    let csrf_token = browser.open("/sign-in").await.form().values("csrf_token")[0].to_owned();
    let post = async |route: &str, fields: &[(&str, &str)]| {
        let fields = [fields, &[("csrf_token", csrf_token.as_str())]].concat();
        browser.send(browser.request(reqwest::Method::POST, route).form(&fields)).await
    };

    let id = published(&server).await.remove(0);
    let (route, key) = ("/console/signing-keys/withdraw", ("key_id", id.as_str()));
    assert!(post(route, &[key]).await.body.contains("Withdraw the key"));
    assert!(published(&server).await.contains(&id));
    post(route, &[key, ("confirmed", "yes")]).await;
    assert!(!published(&server).await.contains(&id));
    post("/console/signing-keys/rotate", &[("confirmed", "yes")]).await;
    assert_eq!(published(&server).await.len(), 6);
    let page = browser.send(browser.request(reqwest::Method::GET, "/console/signing-keys")).await.body;
    assert!(["Next", "Current", "Withdrawn"].iter().all(|state| page.contains(state)));
    assert!(page.contains(&id) && !page.contains(&format!("value=\"{id}\"")));
}
