//! Signing in and out, and the limits on guessing.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, on_both_stores};

use crate::pages::site::{PASSWORD, Site};

on_both_stores!(
    a_crowd_with_right_passwords_is_not_throttled,
    strangers_cannot_lock_out_a_browser_that_has_signed_in_before,
    unknown_users_get_the_same_answer,
    a_disabled_user_is_refused,
    the_return_path_stays_on_this_server,
    each_sign_in_replaces_the_last,
    signing_out_spares_the_apps,
    a_sign_in_ends_with_time_or_revocation,
    only_failures_count,
    concurrent_guesses_cannot_pass_the_limit,
    guesses_are_limited_by_username_and_by_address,
);

async fn behind_proxy(backend: Backend) -> Site {
    Site::start_with(backend, json!({}), |settings| settings.trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()])
        .await
}

async fn form_at(site: &Site, host: u8) -> Page {
    Browser::new(&site.server).with_header("x-forwarded-for", &format!("192.0.2.{host}")).open("/sign-in").await
}

async fn unknown_users_get_the_same_answer(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.server.admin("POST", "/users", json!({"username": "no-password"})).await.ok();
    let form = site.browser.open("/sign-in").await;
    let known = form.sign_in("alice", "wrong").await;
    known.assert_shows(400, "username or password is wrong");
    for name in ["nobody", "no-password", "a\0b", &"x".repeat(5000)] {
        let unknown = form.sign_in(name, "wrong").await;
        assert_eq!((unknown.status, unknown.body.replace(name, "alice")), (400, known.body.clone()));
    }
    form.sign_in("alice", "").await.assert_shows(400, "Enter your username and your password");
    assert!(!site.is_signed_in(&site.browser).await);
    known.sign_in(" ALICE ", PASSWORD).await.assert_shows(200, "Signed in as");
}

async fn a_disabled_user_is_refused(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.log_in(&[]).await.code();
    site.change_alice(json!({"disabled": true})).await;
    let form = site.authorize(&[]).await;
    form.sign_in("alice", "wrong").await.assert_shows(400, "is wrong");
    form.sign_in("alice", PASSWORD).await.assert_shows(403, "disabled");
}

async fn the_return_path_stays_on_this_server(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let form = site.browser.open("/sign-in").await.form().fill("username", "alice").fill("password", PASSWORD);
    let local = form.clone().fill("return_to", "/sign-out?x=//y").press("Sign in").await;
    assert_eq!(local.url.as_str(), format!("{}/sign-out?x=//y", site.server.url));
    for elsewhere in
        ["https://evil.example", "//evil.example", "/\\evil.example", "/\t/evil.example", "/%2E./x", "x", "/é\r\nA: b"]
    {
        let landed = form.clone().fill("return_to", elsewhere).press("Sign in").await;
        assert_eq!((landed.status, landed.url.path()), (200, "/"), "{elsewhere}");
    }
}

async fn each_sign_in_replaces_the_last(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.log_in(&[]).await.code();
    let copy = Browser::new(&site.server);
    copy.set_cookies(site.browser.cookies());
    assert!(site.is_signed_in(&copy).await);
    site.log_in(&[("prompt", "login")]).await.code();
    assert!(site.is_signed_in(&site.browser).await);
    assert!(!site.is_signed_in(&copy).await);
}

async fn signing_out_spares_the_apps(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let tokens = site.exchange(&site.log_in(&[]).await.code(), &[]).await.ok();
    let copy = Browser::new(&site.server);
    copy.set_cookies(site.browser.cookies());
    let confirm = site.browser.open("/").await.click("Sign out").await;
    assert!(site.is_signed_in(&copy).await);

    confirm.press("Sign out").await.assert_shows(200, "OAuth 2 server");
    assert!(!site.browser.cookies().contains_key("tw_sign_in"));
    assert!(!site.is_signed_in(&copy).await);
    site.client.refresh(tokens.refresh_token()).await.ok();
}

async fn a_sign_in_ends_with_time_or_revocation(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.log_in(&[]).await.code();
    site.server.admin("POST", "/revocations", json!({"client_id": site.client.id})).await.ok();
    site.server.clock.advance(12 * 60 * 60 - 1);
    assert!(site.is_signed_in(&site.browser).await);
    site.server.clock.advance(1);
    assert!(!site.is_signed_in(&site.browser).await);

    for (method, path, body) in [
        ("POST", "/revocations", json!({"subject": "id-alice"})),
        ("PATCH", "/users/id-alice", json!({"password": PASSWORD})),
        ("DELETE", "/users/id-alice", Value::Null),
    ] {
        site.log_in(&[]).await.code();
        site.server.admin(method, path, body).await.ok();
        assert!(!site.is_signed_in(&site.browser).await, "{method} {path}");
    }
    site.add_user("alice").await;
    assert!(!site.is_signed_in(&site.browser).await);
}

async fn only_failures_count(backend: Backend) {
    let site = behind_proxy(backend).await;
    let form = form_at(&site, 1).await;
    for _ in 0..9 {
        assert_eq!(form.sign_in("alice", "wrong").await.status, 400);
    }
    for _ in 0..2 {
        assert_eq!(form.sign_in("alice", PASSWORD).await.status, 200);
    }
    assert_eq!(form.sign_in("Alice ", "wrong").await.status, 400);

    site.server.clock.advance(60);
    let blocked = form.sign_in("alice", PASSWORD).await;
    blocked.assert_shows(429, "in 14 minutes");
    assert_eq!(blocked.header("retry-after"), "840");
    assert_eq!(form_at(&site, 2).await.sign_in("alice", PASSWORD).await.status, 200);
    site.server.clock.advance(840);
    assert_eq!(blocked.sign_in("alice", PASSWORD).await.status, 200);
}

async fn concurrent_guesses_cannot_pass_the_limit(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let form = site.browser.open("/sign-in").await;
    let pages = join_all((0..16).map(|_| form.sign_in("nobody", "wrong"))).await;
    assert_eq!([400, 429].map(|status| pages.iter().filter(|page| page.status == status).count()), [10, 6]);
}

async fn guesses_are_limited_by_username_and_by_address(backend: Backend) {
    let site = behind_proxy(backend).await;
    site.add_user("bob").await;
    let first = form_at(&site, 1).await;
    first.sign_in("alice", "wrong").await;
    // Saves many slow hashes: all three counts jump, and a guess must trip the one that it shares.
    let set_failures = async |count: u32| {
        site.server.database.sql(&format!("UPDATE throttles SET failures = {count} WHERE failures > 0")).await
    };
    set_failures(49).await;
    assert_eq!(form_at(&site, 2).await.sign_in("alice", PASSWORD).await.status, 200);
    set_failures(50).await;
    assert_eq!(form_at(&site, 2).await.sign_in("alice", PASSWORD).await.status, 429);
    set_failures(99).await;
    assert_eq!(first.sign_in("bob", PASSWORD).await.status, 200);
    set_failures(100).await;
    assert_eq!(form_at(&site, 1).await.sign_in("bob", PASSWORD).await.status, 429);
    assert_eq!(form_at(&site, 2).await.sign_in("bob", PASSWORD).await.status, 200);
}

async fn a_crowd_with_right_passwords_is_not_throttled(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let mut forms = Vec::new();
    for _ in 0..30 {
        forms.push(Browser::new(&site.server).open("/sign-in").await);
    }
    // Three times what one username may fail from one address.
    let pages = join_all(forms.iter().map(|form| form.sign_in("alice", PASSWORD))).await;
    assert_eq!(pages.iter().map(|page| page.status).collect::<Vec<_>>(), [200; 30]);
    assert_eq!(
        site.server.database.sql("SELECT allowed FROM throttles").await,
        [["1000"]],
        "only stored answers count"
    );
}

async fn strangers_cannot_lock_out_a_browser_that_has_signed_in_before(backend: Backend) {
    let site = behind_proxy(backend).await;
    let laptop = Browser::new(&site.server).with_header("x-forwarded-for", "192.0.2.9");
    laptop.open("/sign-in").await.sign_in("alice", PASSWORD).await.click("Sign out").await.press("Sign out").await;
    let stolen = Browser::new(&site.server).with_header("x-forwarded-for", "192.0.2.7");
    stolen.open("/sign-in").await.sign_in("alice", PASSWORD).await.click("Sign out").await.press("Sign out").await;
    stolen.open("/sign-in").await.sign_in("alice", "wrong").await;
    form_at(&site, 9).await.sign_in("nobody", "wrong").await;
    form_at(&site, 1).await.sign_in("alice", "wrong").await;
    // Her name, her address and her other browser have now used up their guesses.
    site.server.database.sql("UPDATE throttles SET failures = 100").await;

    assert_eq!(form_at(&site, 2).await.sign_in("alice", PASSWORD).await.status, 429);
    laptop.open("/sign-in").await.sign_in("alice", PASSWORD).await.assert_shows(200, "Signed in as");

    site.server.admin("POST", "/revocations", json!({"subject": "id-alice"})).await.ok();
    let after_revocation = laptop.open("/sign-in").await.sign_in("alice", PASSWORD).await;
    assert_eq!(after_revocation.status, 429, "a thief's copy of the cookie must stop counting");
}
