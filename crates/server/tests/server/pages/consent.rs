//! The consent page, and what is remembered of it.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::pages::site::{PASSWORD, Site, register};

on_both_stores!(
    answers_are_remembered,
    no_more_is_granted_than_was_asked,
    required_scopes_cannot_be_unticked,
    only_permitted_scopes_are_offered,
    denying_remembers_nothing,
    the_client_setting_decides_when_to_ask,
    an_answer_counts_only_for_what_was_shown,
    an_answer_needs_a_live_sign_in,
);

async fn answers_are_remembered(backend: Backend) {
    let site = Site::start(backend, json!({"scopes": ["read", "write", "pay"]})).await;
    let redirect = site.consent_page(&[]).await.form().untick("scope", "write").press("Allow").await;
    assert_eq!(site.claims(&redirect).await["scope"], "read");
    assert_eq!(site.claims(&site.authorize(&[]).await).await["scope"], "read");

    let wider = site.authorize(&[("scope", "pay write read")]).await.form();
    assert_eq!(wider.values("scope"), ["pay", "read"]);
    assert_eq!(site.claims(&wider.with("scope", "write").press("Allow").await).await["scope"], "pay write read");
    assert_eq!(site.claims(&site.authorize(&[("scope", "write")]).await).await["scope"], "write");

    let other = register(&site.server, json!({})).await;
    assert!(site.authorize(&[("client_id", &other.id)]).await.has_button("Allow"));
}

async fn no_more_is_granted_than_was_asked(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let redirect = site.consent_page(&[("scope", "read")]).await.form().with("scope", "write").press("Allow").await;
    assert_eq!(site.claims(&redirect).await["scope"], "read");
    assert!(site.authorize(&[("scope", "write")]).await.has_button("Allow"));
}

async fn required_scopes_cannot_be_unticked(backend: Backend) {
    let site = Site::start(backend, json!({"scopes": ["read", "write", "id"], "added_scopes": ["id"]})).await;
    site.server.admin("PUT", "/scopes/read", json!({"required": true, "description": "See your balance"})).await.ok();
    let page = site.consent_page(&[]).await;
    page.assert_shows(200, "See your balance");
    assert_eq!(page.form().values("scope"), ["write"]);
    assert_eq!(site.claims(&page.form().untick("scope", "write").press("Allow").await).await["scope"], "read id");

    site.server.admin("PUT", "/scopes/write", json!({"required": true})).await.ok();
    assert_eq!(site.claims(&site.authorize(&[]).await.press("Allow").await).await["scope"], "read write id");
}

async fn only_permitted_scopes_are_offered(backend: Backend) {
    let all = ["read", "write", "audit"];
    let site = Site::start(backend, json!({"scopes": all, "default_scopes": all})).await;
    site.server.admin("PUT", "/scopes/audit", json!({"user_kind": "institution"})).await.ok();
    site.change_alice(json!({"permissions": ["read", "audit"]})).await;
    let form = site.consent_page(&[("scope", "")]).await.form();
    assert_eq!(form.values("scope"), ["read"]);
    assert_eq!(site.claims(&form.press("Allow").await).await["scope"], "read");
}

async fn denying_remembers_nothing(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let no_scope = [("scope", "")];
    site.assert_refused(&site.consent_page(&no_scope).await.press("Deny").await, "access_denied", "denied");
    site.authorize(&no_scope).await.press("Allow").await.code();
    site.authorize(&no_scope).await.code();
}

async fn the_client_setting_decides_when_to_ask(backend: Backend) {
    let site = Site::start(backend, json!({"consent": "skip"})).await;
    let redirect = site.authorize(&[("prompt", "consent")]).await.sign_in("alice", PASSWORD).await;
    assert_eq!(site.claims(&redirect).await["scope"], "read write");
    site.change_client(json!({"consent": "always"})).await;
    for _ in 0..2 {
        site.authorize(&[]).await.press("Allow").await.code();
    }
}

async fn an_answer_counts_only_for_what_was_shown(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    site.add_user("bob").await;
    let page = site.consent_page(&[("scope", "read")]).await;
    let wider = page.form().values("request")[0].replace("scope=read", "scope=read+write");
    page.form().fill("request", &wider).press("Allow").await.assert_shows(409, "out of date");

    site.server.admin("PUT", "/scopes/read", json!({"required": true})).await.ok();
    page.form().untick("scope", "read").press("Allow").await.assert_shows(409, "out of date");

    let for_alice = site.authorize(&[]).await;
    for_alice.click("Not you?").await.sign_in("bob", PASSWORD).await.assert_shows(200, "bob");
    let stale = for_alice.press("Allow").await;
    stale.assert_shows(409, "out of date");
    assert_eq!(site.server.database.count("consents").await, 0);
    assert_eq!(site.claims(&stale.click("Start again").await.press("Allow").await).await["sub"], "id-bob");
}

async fn an_answer_needs_a_live_sign_in(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let page = site.consent_page(&[]).await;
    site.server.admin("POST", "/revocations", json!({"subject": "id-alice"})).await.ok();
    page.press("Allow").await.sign_in("alice", PASSWORD).await.press("Allow").await.code();
}

#[tokio::test]
async fn an_openid_app_offers_an_unticked_scope_again() {
    let site = Site::start(Backend::Sqlite, json!({"scopes": ["openid", "email"]})).await;
    let scope = ("scope", "openid email");
    site.consent_page(&[scope]).await.form().untick("scope", "email").press("Allow").await.code();
    assert_eq!(site.claims(&site.authorize(&[scope, ("prompt", "none")]).await).await["scope"], "openid");
    let again = site.authorize(&[scope]).await.form();
    assert!(again.values("scope").is_empty());
    again.with("scope", "email").press("Allow").await.code();
    assert_eq!(site.claims(&site.authorize(&[scope]).await).await["scope"], "openid email");
}
