//! Passkeys, as a way in and as a second step.

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, TestServer, on_both_stores};

use crate::account::mail::add;
use crate::account::mailbox::{self, ISSUER};
use crate::account::security_key::{PRESENT, SecurityKey, VERIFIED, passkey_form};
use crate::account::visitor::{PASSWORD, Visitor, audited, enter_code, is_signed_in, recovery_codes_on};
use crate::keys::{back_up, restore};

on_both_stores!(
    a_passkey_is_a_way_in_and_the_second_step_of_a_password,
    a_restore_neither_loses_a_passkey_nor_revives_one
);

pub async fn start(backend: Backend) -> TestServer {
    TestServer::start_with(backend, |settings| settings.issuer = ISSUER.parse().ok()).await
}

async fn enrol(visitor: &Visitor) -> (SecurityKey, Page) {
    let mut key = SecurityKey::new();
    let page = key.add_on(&visitor.open("/account/passkeys").await).await;
    assert_eq!(page.status, 200, "{}", page.body);
    (key, page)
}

async fn sign_in(server: &TestServer, key: &SecurityKey) -> Page {
    key.use_on(&Browser::new(server).open("/account").await).await
}

async fn remove_oldest(server: &TestServer) {
    let security = server.admin("GET", "/users/ann/security", Value::Null).await.ok().json;
    let path = format!("/users/ann/passkeys/{}", security["passkeys"][0]["id"].as_str().unwrap());
    server.admin("DELETE", &path, Value::Null).await.ok();
}

async fn a_passkey_is_a_way_in_and_the_second_step_of_a_password(backend: Backend) {
    let (server, mail) = mailbox::start(backend).await;
    add(&server, "ann", "ann@mail.example", true).await;
    let [(ann, _), (elsewhere, _)] =
        [Visitor::sign_in(&server, "ann", PASSWORD).await, Visitor::sign_in(&server, "ann", PASSWORD).await];
    let (mut key, codes) = enrol(&ann).await;
    assert!(ann.is_signed_in().await && !elsewhere.is_signed_in().await);
    assert!(mail.one_for(&server, "ann@mail.example").await.text.contains("A passkey was added"));
    sign_in(&server, &key).await.assert_shows(200, "Your account");

    let (halfway, asked) = Visitor::sign_in(&server, "ann", PASSWORD).await;
    assert!(!halfway.is_signed_in().await);
    let (bobs, _) = enrol(&Visitor::new(&server, "bob").await).await;
    bobs.use_on(&asked).await.assert_shows(400, "not known here");
    // With a list of credentials, an authenticator need not name the user.
    key.user_handle = Value::Null;
    key.use_on(&asked).await.assert_shows(200, "Your account");

    let asked = Visitor::sign_in(&server, "ann", PASSWORD).await.1.click("Use a recovery code").await;
    enter_code(&asked, "123456").await.assert_shows(400, "wrong");
    enter_code(&asked, &recovery_codes_on(&codes)[0]).await.assert_shows(200, "Your account");

    ann.open("/account/passkeys")
        .await
        .part_with("Remove")
        .press("Remove")
        .await
        .assert_shows(200, "passkey is removed");
    assert!(!halfway.is_signed_in().await && Visitor::sign_in(&server, "ann", PASSWORD).await.0.is_signed_in().await);
    assert_eq!(audited(&server, "user:ann").await, ["passkey_added", "recovery_code_used", "passkey_removed"]);
    assert_eq!(server.database.count("recovery_codes").await, 10, "only Bob's");
}

#[tokio::test]
async fn a_passkey_is_refused_unless_all_of_its_answer_is_right() {
    let server = start(Backend::Sqlite).await;
    let ann = Visitor::new(&server, "ann").await;
    let mut key = SecurityKey::new();
    for (flags, origin) in [(PRESENT, ISSUER), (PRESENT | VERIFIED, "https://app.id.example")] {
        (key.flags, key.origin) = (flags, origin);
        key.add_on(&ann.open("/account/passkeys").await).await.assert_shows(400, "not added");
    }
    let (mut key, _) = enrol(&ann).await;
    key.add_on(&Visitor::new(&server, "eve").await.open("/account/passkeys").await)
        .await
        .assert_shows(400, "here already");
    let (mut key, _) = enrol(&ann).await;

    // Once, in the browser that was asked.
    let (browser, other) = (Browser::new(&server), Browser::new(&server));
    let page = browser.open("/sign-in").await;
    let form = passkey_form(&page).form().fill("credential", &key.sign(&page));
    let stolen = passkey_form(&other.open("/sign-in").await).form().fill("credential", &key.sign(&page));
    stolen.fill("ceremony", form.values("ceremony")[0]).press("Use a passkey").await.assert_shows(400, "not accepted");
    for junk in ["{}", "null", "{\"id\":\"\"}", "\u{0}"] {
        form.clone().fill("credential", junk).press("Use a passkey").await.assert_shows(400, "not accepted");
    }
    form.clone().press("Use a passkey").await;
    assert!(is_signed_in(&browser).await);
    form.fill("form_id", "another").press("Use a passkey").await.assert_shows(400, "not accepted");

    for (flags, origin, counter, status) in [
        (PRESENT, ISSUER, 0, 400),
        (VERIFIED, ISSUER, 0, 400),
        (PRESENT | VERIFIED, "https://id.example.evil.example", 0, 400),
        (PRESENT | VERIFIED, "http://id.example", 0, 400),
        (PRESENT | VERIFIED, ISSUER, 7, 200),
        (PRESENT | VERIFIED, ISSUER, 7, 400),
        (PRESENT | VERIFIED, ISSUER, 8, 200),
    ] {
        (key.flags, key.origin, key.counter) = (flags, origin, counter);
        assert_eq!(sign_in(&server, &key).await.status, status, "{flags} {origin} {counter}");
    }
    (key.counter, key.key) = (9, SecurityKey::new().key);
    assert_eq!(sign_in(&server, &key).await.status, 400);
}

#[tokio::test]
async fn a_passkey_alone_lets_in_nobody_who_is_disabled_or_has_no_password_here() {
    let server = start(Backend::Sqlite).await;
    let (key, _) = enrol(&Visitor::new(&server, "ann").await).await;
    for (change, text) in
        [(json!({"disabled": true}), "disabled"), (json!({"disabled": false, "password": null}), "the second step")]
    {
        server.admin("PATCH", "/users/ann", change).await.ok();
        sign_in(&server, &key).await.assert_shows(403, text);
    }
}

#[tokio::test]
async fn an_old_sign_in_changes_no_passkey() {
    let server = start(Backend::Sqlite).await;
    let ann = Visitor::new(&server, "ann").await;
    enrol(&ann).await;
    let page = ann.open("/account/passkeys").await;
    server.clock.advance(5 * 60);
    for answer in [
        ann.open("/account/passkeys").await,
        page.part_with("Remove").press("Remove").await,
        page.part_with("Replace").press("Replace").await,
    ] {
        answer.assert_shows(200, "to confirm that it is you");
    }
    assert!(ann.post("/account/passkeys", &[]).await.header("location").starts_with("/sign-in"));
}

async fn a_restore_neither_loses_a_passkey_nor_revives_one(backend: Backend) {
    let mut server = start(backend).await;
    let ann = Visitor::new(&server, "ann").await;
    let (stolen, _) = enrol(&ann).await;
    let backup = back_up(&server).await;
    server.clock.advance(1);
    let (newer, _) = enrol(&ann).await;
    remove_oldest(&server).await;

    server.server.shutdown().await;
    restore(&server, &backup, false).await.unwrap();
    server.restart().await;
    sign_in(&server, &stolen).await.assert_shows(400, "not known here");
    sign_in(&server, &newer).await.assert_shows(200, "Your account");
}

#[tokio::test]
async fn an_issuer_at_an_ip_address_offers_none() {
    let server = TestServer::start(Backend::Sqlite).await;
    let ann = Visitor::new(&server, "ann").await;
    assert!(!ann.open("/sign-in").await.body.contains("passkey"));
    ann.open("/account/passkeys").await.assert_shows(200, "domain name");
}
