//! Scopes that collect attributes, scopes by user kind, and sign-up by client, for a `standard` client.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::profiles::attributes_app::{App, PASSWORD, asked, fill, sign_up};

on_both_stores!(
    only_lacking_attributes_of_the_request_are_written,
    a_user_is_never_asked_for_what_carries_authority,
    bad_values_save_nothing,
    a_user_can_withhold_or_refuse,
    a_removed_attribute_is_asked_for_again,
    details_go_only_to_the_account_that_was_shown,
    a_host_login_collects_details_too,
    sign_up_opens_for_one_client_and_its_scopes,
    sign_up_follows_the_kinds_in_the_request,
    bad_definitions_are_refused,
);

async fn start(backend: Backend, client: Value) -> App {
    let app = App::standard(backend, client).await;
    app.define("read", json!({"attributes": ["email", "nickname"]})).await;
    app.define("write", json!({"attributes": ["date_of_birth"], "description": "Your age"})).await;
    app
}

async fn only_lacking_attributes_of_the_request_are_written(backend: Backend) {
    let app = start(backend, json!({})).await;
    app.change_ann(json!({"attributes": {"tier": 1, "email": null}})).await;
    let page = app.open("read", &[]).await;
    assert_eq!(asked(&page), ["email", "nickname"]);

    app.change_ann(json!({"attributes": {"tier": 1, "nickname": "set by the operator"}})).await;
    let form = page.form().fill("attribute.email", " ann@example.com ").fill("attribute.nickname", "mine");
    let form = form.with("attribute.tier", "9").with("attribute.date_of_birth", "1990-01-01").with("attribute.x", "y");
    let consent = form.press("Continue").await;
    assert_eq!(
        app.attributes().await,
        json!({"tier": 1, "email": "ann@example.com", "nickname": "set by the operator"})
    );
    assert_eq!(app.granted(&consent.press("Allow").await).await, "read");
    assert_eq!(asked(&app.open("read write", &[]).await), ["date_of_birth"]);
}

async fn a_user_is_never_asked_for_what_carries_authority(backend: Backend) {
    let app = start(backend, json!({"scopes": ["openid", "read"]})).await;
    let names =
        ["groups", "Roles", "user_role", "is_admin", "memberOf", "app_entitlements", "kyc_verified", "blood_group"];
    app.define("read", json!({"attributes": names, "required": true})).await;
    let page = app.open("openid read", &[]).await;
    assert_eq!(asked(&page), ["blood_group"]);

    let form = page.form().fill("attribute.blood_group", "0").with("attribute.groups", "admins");
    let tokens = app.exchange(&form.press("Continue").await.press("Allow").await).await.ok();
    let userinfo = async || {
        let request = app.server.request(Method::GET, "/oauth/userinfo").bearer_auth(tokens.access_token());
        Reply::to(request).await.ok().json
    };
    assert_eq!(userinfo().await, json!({"sub": "ann", "blood_group": "0"}));
    app.change_ann(json!({"attributes": {"groups": ["staff"]}})).await;
    assert_eq!(userinfo().await, json!({"sub": "ann", "groups": ["staff"]}));
}

async fn bad_values_save_nothing(backend: Backend) {
    let app = start(backend, json!({})).await;
    let page = app.open("read write", &[]).await;
    for (name, value, cause) in [
        ("email", "ann", "Email must look like"),
        ("email", "a@b@example.com", "Email must look like"),
        ("nickname", "a\nb", "control characters"),
        ("nickname", &"é".repeat(255), "at most 254"),
        ("date_of_birth", "1990-02-30", "past date"),
        ("date_of_birth", "9000-01-01", "past date"),
        ("date_of_birth", "31.12.1990", "past date"),
    ] {
        let refused = fill(&page, &[("nickname", "\"><b>"), (name, value)]).await;
        refused.assert_shows(400, cause);
        assert_eq!(refused.form().values(&format!("attribute.{name}")), [value]);
        assert!(!refused.body.contains("<b>"));
    }
    assert_eq!(app.attributes().await, json!({}));

    app.change_ann(json!({"attributes": {"filler": "x".repeat(32 * 1024 - 20)}})).await;
    fill(&page, &[("email", "ann@example.com")]).await.assert_shows(400, "no room");
}

async fn a_user_can_withhold_or_refuse(backend: Backend) {
    let app = start(backend, json!({"added_scopes": ["read"]})).await;
    let page = app.open("write", &[]).await;
    assert_eq!(page.press("Cancel").await.param("error").unwrap(), "access_denied");
    assert_eq!(app.open("write", &[("prompt", "none")]).await.param("error").unwrap(), "consent_required");
    fill(&page, &[("email", "ann@example.com")]).await.assert_shows(400, "Nickname must not be empty");

    let consent = fill(&page, &[("email", "ann@example.com"), ("nickname", "A")]).await;
    consent.assert_shows(200, "<li>Your age</li>");
    assert_eq!(asked(&consent.click("Add them").await), ["date_of_birth"]);
    assert_eq!(app.granted(&consent.form().with("scope", "write").press("Allow").await).await, "read");
    assert_eq!(app.granted(&app.open("write", &[]).await).await, "read");
    assert_eq!(asked(&app.open("write", &[("prompt", "consent")]).await), ["date_of_birth"]);
}

async fn a_removed_attribute_is_asked_for_again(backend: Backend) {
    for consent in ["remember", "skip"] {
        let app = start(backend, json!({"consent": consent})).await;
        let mut page = fill(&app.open("write", &[]).await, &[("date_of_birth", "1990-12-31")]).await;
        if consent == "remember" {
            page = page.press("Allow").await;
        }
        assert_eq!(app.granted(&page).await, "write");
        assert_eq!(app.granted(&app.open("write", &[("prompt", "none")]).await).await, "write");

        app.change_ann(json!({"attributes": {}})).await;
        assert_eq!(app.open("write", &[("prompt", "none")]).await.param("error").unwrap(), "interaction_required");
        assert_eq!(app.granted(&fill(&app.open("write", &[]).await, &[]).await).await, "");
        assert_eq!(app.open("write", &[]).await.has_button("Continue"), consent == "skip");
    }
}

async fn details_go_only_to_the_account_that_was_shown(backend: Backend) {
    let app = start(backend, json!({})).await;
    app.server.admin("POST", "/users", json!({"id": "bob", "username": "bob", "password": PASSWORD})).await.ok();
    let page = app.open("read", &[]).await;
    page.click("Not you?").await.sign_in("bob", PASSWORD).await;
    fill(&page, &[("nickname", "Ann")]).await.assert_shows(409, "out of date");
    assert_eq!(app.get("/users/bob").await["attributes"], json!({}));
}

async fn a_host_login_collects_details_too(backend: Backend) {
    let app = start(backend, json!({"login_url": "https://host.example/login", "allow_sign_up": true})).await;
    let challenge = app.open("write", &[]).await.param("login_challenge").unwrap();
    let accept = format!("/login-challenges/{challenge}/accept");
    let accepted = app.server.admin("POST", &accept, json!({"subject": "ann"})).await.ok();
    let page = app.browser.open(accepted.text("redirect_to")).await;
    assert_eq!(app.granted(&fill(&page, &[("date_of_birth", "1990-12-31")]).await.press("Allow").await).await, "write");

    let return_to: String =
        form_urlencoded::byte_serialize(app.url("", &[]).replace(&app.server.url, "").as_bytes()).collect();
    app.browser.open(&format!("/sign-up?return_to={return_to}")).await.assert_shows(404, "closed");
}

async fn sign_up_opens_for_one_client_and_its_scopes(backend: Backend) {
    let app = App::standard(backend, json!({"allow_sign_up": true})).await;
    app.browser.open("/sign-up").await.assert_shows(404, "closed");
    let page = app.sign_up_page("read").await;
    assert_eq!(app.granted(&sign_up(&page, "bob").await.press("Allow").await).await, "read");
    let bob = app.get("/users?username=bob").await["items"][0]["id"].take();
    let bank = app.server.client(json!({"scopes": ["payments"]})).await;
    assert_eq!(app.server.mint(&bank, bob.as_str().unwrap(), "payments").await.text("scope"), "");

    let left_open = app.sign_up_page("read").await;
    app.change_client(json!({"allow_sign_up": false})).await.ok();
    sign_up(&left_open, "eve").await.assert_shows(404, "closed");
    assert!(!Browser::new(&app.server).open(&app.url("read", &[])).await.body.contains("/sign-up"));
}

async fn sign_up_follows_the_kinds_in_the_request(backend: Backend) {
    let app = App::standard(backend, json!({"allow_sign_up": true})).await;
    app.define("read", json!({"user_kind": "person"})).await;
    app.define("write", json!({"user_kind": "institution"})).await;
    for (name, scope, sent, granted) in [
        ("a", "read write", "person", "read"),
        ("b", "read write", "institution", "write"),
        ("c", "read", "institution", "read"),
        ("d", "write", "", "write"),
    ] {
        let mut form = app.sign_up_page(scope).await.form().fill("username", name).fill("password", PASSWORD);
        assert_eq!(form.values("kind").is_empty(), scope != "read write");
        form.fields.retain(|(name, _)| name != "kind");
        let consent = form.with("kind", sent).press("Create account").await;
        assert_eq!(app.granted(&consent.press("Allow").await).await, granted);
    }
}

async fn bad_definitions_are_refused(backend: Backend) {
    let app = App::standard(backend, json!({})).await;
    for (defaults, cause) in [
        (json!({"a b": {}}), "a scope name"),
        (json!({"read": {"privileged": true}}), "set it under /scopes"),
        (json!({"read": {"attributes": [""]}}), "must not be empty"),
        (json!({"read": {"verification": {"name": "A", "details_scope": "write"}}}), "lower-case"),
    ] {
        app.change_client(json!({"scope_defaults": defaults})).await.assert_problem(400, cause);
    }
}
