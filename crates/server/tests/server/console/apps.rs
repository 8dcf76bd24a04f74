//! New apps and their settings. interop/console-snippets.test.js runs their snippets.

use serde_json::{Value, json};
use tokenwheel_testkit::Backend;

use crate::console::desk::{Desk, assert_done, assert_shows};

const SETTINGS: &str = "/console/apps/shop/settings";

#[tokio::test]
async fn each_kind_is_asked_only_what_it_needs_and_gets_its_presets() {
    let desk = Desk::start(Backend::Sqlite).await;
    let openid = json!(["openid", "profile", "email", "offline_access"]);
    for (label, kind, has_redirects, has_secret, scopes) in [
        ("Web app", "web", true, true, &openid),
        ("Single-page app", "spa", true, false, &openid),
        ("Native app", "native", true, false, &openid),
        ("Device", "device", false, false, &openid),
        ("Service", "service", false, true, &json!([])),
        ("API", "api", false, true, &json!([])),
    ] {
        let page = desk.open("/console/new-app").await.click(label).await;
        assert_eq!(page.body.contains("Redirect URIs"), has_redirects, "{kind}");
        let form = page.form().fill("name", label).fill("client_id", kind);
        let created = form.with("redirect_uris", "http://localhost/cb").press("Create app").await;
        created.assert_shows(200, "/.well-known/openid-configuration");
        assert_eq!(created.body.contains("tw_cs_"), has_secret, "{kind}");
        let app = desk.api(&format!("/clients/{kind}")).await;
        assert_eq!((&app["kind"], &app["scopes"], &app["consent"]), (&json!(kind), scopes, &json!("remember")));

        let later = desk.open(&format!("/console/apps/{kind}/quick-start")).await;
        assert_eq!((later.body.contains("$CLIENT_SECRET"), later.body.contains("tw_cs_")), (has_secret, false));
        assert_done(&desk.edit(&format!("/console/apps/{kind}/settings"), &[]).await);
        assert_eq!(desk.api(&format!("/clients/{kind}")).await, app);
    }
    assert!(!desk.open(SETTINGS).await.body.contains("> urn:"));
    desk.open("/console/new-app?kind=toaster").await.assert_shows(400, "kind: unknown variant");
}

#[tokio::test]
async fn scopes_of_your_own_are_added_to_openids() {
    let desk = Desk::start(Backend::Sqlite).await;
    let form = [("name", "New"), ("client_id", "new"), ("shares", "groups"), ("scopes", "pay"), ("is_own", "true")];
    let failed = desk.edit("/console/new-app?kind=web", &form).await;
    for kept in ["“Redirect URIs” is required", "name=\"kind\" value=\"web\"", "value=\"groups\" checked"] {
        assert_shows(&failed, 400, kept);
    }
    desk.edit("/console/new-app?kind=native", &form).await.ok();
    let app = desk.api("/clients/new").await;
    assert_eq!(
        json!([app["scopes"], app["consent"], app["redirect_uris"]]),
        json!([["openid", "groups", "offline_access", "pay"], "skip", ["http://127.0.0.1/callback"]])
    );
}

#[tokio::test]
async fn commas_separate_unless_they_belong_to_a_scope_or_a_uri() {
    let desk = Desk::start(Backend::Sqlite).await;
    desk.server.admin("PUT", "/scopes/de,fined", json!({})).await.ok();
    let two = json!(["https://a.example/cb", "https://b.example/cb"]);
    for (field, typed, stored) in [
        ("scopes", "read,write", json!(["read", "write"])),
        ("scopes", "read, write, pay,", json!(["read", "write", "pay"])),
        ("scopes", "{read,write}", json!(["read", "write"])),
        ("scopes", "de,fined read,write", json!(["de,fined", "read", "write"])),
        ("redirect_uris", "https://a.example/cb,https://b.example/cb", two.clone()),
        ("redirect_uris", "https://a.example/cb,\r\nhttps://b.example/cb", two.clone()),
        ("redirect_uris", "https://a.example/cb?ids=1,2", json!(["https://a.example/cb?ids=1,2"])),
        ("audiences", "https://a.example/cb, https://b.example/cb", two),
        ("audiences", "Orders API", json!(["Orders API"])),
    ] {
        assert_done(&desk.edit(SETTINGS, &[(field, typed)]).await);
        assert_eq!(desk.api("/clients/shop").await[field], stored, "{typed}");
    }
    // The API never splits, and saving the form must not undo that.
    let exact =
        json!({"scopes": ["read", "write", "a,b"], "redirect_uris": ["https://a.example/?to=x,https://b.example"]});
    let before: Value = desk.server.admin("PATCH", "/clients/shop", exact).await.ok().json;
    assert_done(&desk.edit(SETTINGS, &[]).await);
    assert_eq!(desk.api("/clients/shop").await, before);
}

#[tokio::test]
async fn an_app_whose_requests_need_more_gets_no_snippet_that_would_fail() {
    let desk = Desk::start(Backend::Sqlite).await;
    let route = "/console/apps/shop/quick-start";
    desk.server.admin("PATCH", "/clients/shop", json!({"grant_types": ["client_credentials"]})).await.ok();
    desk.open(route).await.assert_shows(200, "curl");
    desk.server.admin("PATCH", "/clients/shop", json!({"require_dpop": true})).await.ok();
    let page = desk.open(route).await;
    assert!(page.body.contains("/oauth/token") && !page.body.contains("curl"));
}

#[tokio::test]
async fn a_second_step_is_required_by_a_tick() {
    let desk = Desk::start(Backend::Sqlite).await;
    for (sent, is_required) in [("true", true), ("", false)] {
        assert_done(&desk.edit("/console/apps/shop/settings", &[("require_second_step", sent)]).await);
        assert_eq!(desk.api("/clients/shop").await["require_second_step"], is_required);
        assert_eq!(desk.open("/console/apps/shop").await.body.contains("takes a second step"), is_required);
    }
}

#[tokio::test]
async fn an_app_on_a_private_network_needs_no_json() {
    let desk = Desk::start(Backend::Sqlite).await;
    let mut form = vec![("name", "NAS"), ("client_id", "nas"), ("redirect_uris", "http://192.168.1.5/callback")];
    assert_shows(&desk.edit("/console/new-app?kind=web", &form).await, 400, "must use https");
    form.push(("allow_plain_http", "true"));
    assert_shows(&desk.edit("/console/new-app?kind=web", &form).await, 200, "NAS is registered");
    assert_done(&desk.edit("/console/apps/nas/settings", &[]).await);
    assert_eq!(desk.api("/clients/nas").await["allow_plain_http"], true);
}

#[tokio::test]
async fn a_web_apps_redirect_uri_needs_its_scheme() {
    let desk = Desk::start(Backend::Sqlite).await;
    let fields = [("kind", "web"), ("name", "Wiki"), ("redirect_uris", "localhost:3000/back")];
    assert_shows(&desk.post("/console/new-app", &fields).await, 400, "http:// on localhost");
}
