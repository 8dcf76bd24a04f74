//! What the vendor's UX library does from a browser: a word for a safe key, and cardholders that last one session.

use serde_json::Value::Null;
use serde_json::json;
use tokenwheel_core::encoding::base64;
use tokenwheel_profiles::PROFILES;
use tokenwheel_testkit::{Backend, TestServer, on_both_stores};

use crate::profiles::cardsavr_sdk::{Sdk, assert_refused, start};

on_both_stores!(
    a_safe_key_may_be_a_word_and_unreadable_ones_are_limited,
    an_ephemeral_cardholder_ends_with_its_session_if_the_app_says_so,
    it_lasts_while_any_session_that_was_handed_it_does,
    a_back_end_may_leave_before_its_grant_is_spent,
    a_front_end_cannot_create_cardholders_without_limit,
);

const SAFE_KEY: &str = "x-cardsavr-cardholder-safe-key";

async fn exists(server: &TestServer, path: &str) -> bool {
    server.admin("GET", &path.replace("cardholders", "users"), Null).await.status == 200
}

async fn a_safe_key_may_be_a_word_and_unreadable_ones_are_limited(backend: Backend) {
    let server = start(backend).await;
    let (bank, front) = (Sdk::of(&server, "bank").await, Sdk::of(&server, "front").await);
    let holding = |key: &str| front.with(SAFE_KEY, &front.encrypt(key));
    let (path, grant) = holding("strivve").create("ann").await;
    holding("strivve").get(&path).await.ok();
    assert_refused(&holding("another").get(&path).await, 403, "safe key");
    assert_eq!(bank.authorize(&grant).await.ok().text("cardholder_safe_key"), "strivve");

    let unreadable = [
        front.encrypt(""),
        front.encrypt("a\nb"),
        front.encrypt(&"x".repeat(256)),
        format!("{0}${0}", base64([0; 16])),
        base64([1; 32]),
    ];
    for header in unreadable.iter().cycle().take(10) {
        assert_refused(
            &front.with(SAFE_KEY, header).call("POST", "/cardholders", json!({})).await,
            400,
            "must be an encrypted key",
        );
    }
    // From here on, a good padding and a bad one get the same answer.
    for header in [&unreadable[3], &front.encrypt("well padded")] {
        assert_refused(&front.with(SAFE_KEY, header).get(&path).await, 429, "safe keys");
    }
    assert_eq!(server.database.count("managed_users").await, 1);
    holding(&base64([1; 32])).create("bob").await;
}

async fn an_ephemeral_cardholder_ends_with_its_session_if_the_app_says_so(backend: Backend) {
    let server = start(backend).await;
    let set = async |on: bool| server.admin("PATCH", "/clients/app", json!({"delete_ephemeral_users": on})).await.ok();
    let front = Sdk::of(&server, "front").await;
    let (earlier, _) = front.create("earlier").await;
    set(true).await;
    let ((ephemeral, _), (changed, _)) = (front.create("ephemeral").await, front.create("changed").await);
    front.call("PUT", &changed, json!({"type": "persistent_all"})).await.ok();
    let persistent = front.call("POST", "/cardholders", json!({"type": "persistent_creds"})).await.ok();
    front.get("/session/end").await.ok();
    assert!(!exists(&server, &ephemeral).await);
    for path in [earlier, changed, format!("/cardholders/{}", persistent.json["id"])] {
        assert!(exists(&server, &path).await, "{path}");
    }
}

async fn it_lasts_while_any_session_that_was_handed_it_does(backend: Backend) {
    let server = start(backend).await;
    server.admin("PATCH", "/clients/app", json!({"delete_ephemeral_users": true})).await.ok();
    let sweep = async || {
        server.server.store().sweep_ephemeral_users(None, PROFILES.is_ephemeral, server.clock.now()).await.unwrap()
    };
    let (bank, front) = (Sdk::of(&server, "bank").await, Sdk::of(&server, "front").await);
    let ((ann, anns_grant), (bob, bobs_grant), (cy, _)) =
        (bank.create("ann").await, bank.create("bob").await, bank.create("cy").await);
    front.authorize(&anns_grant).await.ok();
    let bobs_own = Sdk::new(&server).log_in_with_grant("bob", &bobs_grant).await.unwrap();
    sweep().await;
    assert_eq!(server.database.count("managed_users").await, 3);

    bobs_own.get("/session/end").await.ok();
    assert_eq!(
        [exists(&server, &ann).await, exists(&server, &bob).await, exists(&server, &cy).await],
        [true, false, true]
    );
    server.clock.advance(1000);
    front.call("PUT", "/session/refresh", Null).await.ok();
    server.clock.advance(1000);
    sweep().await;
    assert_eq!([exists(&server, &ann).await, exists(&server, &cy).await], [true, false]);
    server.clock.advance(1000);
    sweep().await;
    assert!(!exists(&server, &ann).await);
}

async fn a_back_end_may_leave_before_its_grant_is_spent(backend: Backend) {
    let server = start(backend).await;
    server.admin("PATCH", "/clients/app", json!({"delete_ephemeral_users": true})).await.ok();
    let (bank, front) = (Sdk::of(&server, "bank").await, Sdk::of(&server, "front").await);
    let ((ann, grant), (bob, _), (cy, _)) =
        (bank.create("ann").await, bank.create("bob").await, bank.create("cy").await);
    bank.call("PUT", &cy, json!({"password": "meant to come back"})).await.ok();
    bank.get("/session/end").await.ok();
    front.authorize(&grant).await.ok();
    front.get("/session/end").await.ok();
    assert_eq!([exists(&server, &ann).await, exists(&server, &bob).await], [false, true]);
    server.clock.advance(180);
    server.server.store().sweep_ephemeral_users(None, PROFILES.is_ephemeral, server.clock.now()).await.unwrap();
    assert_eq!([exists(&server, &bob).await, exists(&server, &cy).await], [false, true]);
}

async fn a_front_end_cannot_create_cardholders_without_limit(backend: Backend) {
    let server = start(backend).await;
    let front = Sdk::of(&server, "front").await;
    for _ in 0..100 {
        front.call("POST", "/cardholders", json!({})).await.ok();
    }
    let again = Sdk::of(&server, "front").await;
    for method in ["POST", "PUT"] {
        let refusal = again.call(method, "/cardholders", json!({"cuid": "more"})).await;
        assert_refused(&refusal, 429, "from this address");
        assert_eq!(refusal.header("retry-after"), "900");
    }
    assert_eq!(server.database.count("managed_users").await, 100);
    again.with("x-forwarded-for", "192.0.2.1").create("elsewhere").await;
    Sdk::of(&server, "bank").await.create("by the bank").await;
    server.clock.advance(900);
    again.create("later").await;
}
