//! Managing providers, and linking their subjects to users.

use serde_json::Value::Null;
use serde_json::json;
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::flows::provider::{Provider, sent};
use crate::flows::site::{PASSWORD, Site, is_signed_in, merged, post};

on_both_stores!(operators_manage_providers_and_links, users_link_and_unlink_after_a_fresh_sign_in);

const PAGE: &str = "/account/providers";

async fn operators_manage_providers_and_links(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let server = &site.server;
    let valid = json!({"id": "corp", "name": "<Corp>", "issuer": "https://id.example/a", "client_id": "wheel"});
    let created =
        server.admin("POST", "/providers", merged(valid.clone(), json!({"client_secret": "hush"}))).await.ok();
    assert_eq!([&created.json["has_secret"], &created.json["create_users"]], [true, false]);
    assert!(!site.browser().open("/sign-in").await.body.contains("<Corp>"));
    for (changes, status, cause) in [
        (json!({"issuer": "https://id.example/b"}), 409, "the id \"corp\""),
        (json!({"id": "twin"}), 409, "the issuer"),
        (json!({"id": "a/b"}), 400, "id must be"),
        (json!({"issuer": "http://id.example"}), 400, "must be an https URL"),
        (json!({"issuer": "https://id.example?tenant=1"}), 400, "query"),
        (json!({"issuer": "https://id.example "}), 400, "no space"),
        (json!({"issuer": "https://id.example/.well-known/openid-configuration"}), 400, "well-known"),
        (json!({"scopes": ["email"]}), 400, "must include openid"),
        (json!({"client_secret": ""}), 400, "must not be empty"),
    ] {
        server.admin("POST", "/providers", merged(valid.clone(), changes)).await.assert_problem(status, cause);
    }
    server
        .admin("PATCH", "/providers/corp", json!({"issuer": "https://x.example"}))
        .await
        .assert_problem(400, "issuer");
    server.admin("PATCH", "/providers/corp", json!({"name": ""})).await.assert_problem(400, "name");
    let renamed = server.admin("PATCH", "/providers/corp", json!({"name": "Corp"})).await.ok();
    assert_eq!(renamed.json, merged(created.json, json!({"name": "Corp"})));

    site.add_user("bob").await;
    let link = async |user: &str, provider: &str, subject: &str| {
        server.admin("PUT", &format!("/users/{user}/identities/{provider}"), json!({"upstream_subject": subject})).await
    };
    let first = link("alice", "corp", "up-1").await.ok();
    server.clock.advance(1);
    assert_eq!(link("alice", "corp", "up-1").await.json, first.json);
    link("alice", "corp", "up-2").await.assert_problem(409, "unlink that first");
    link("bob", "corp", "up-1").await.assert_problem(409, "another user");
    link("bob", "none", "up-1").await.assert_problem(404, "no provider");
    link("none", "corp", "up-1").await.assert_problem(404, "no user");
    assert_eq!(site.admin_get("/users/alice/identities").await["items"], json!([first.json]));

    // Whoever could link an operator would become one.
    server.admin("PUT", "/operators/bob", Null).await.ok();
    let token = server.admin("POST", "/admin-tokens", json!({"name": "desk", "rights": ["users:write"]})).await.ok();
    let request = server.request("PUT".parse().unwrap(), "/admin/v1/users/bob/identities/corp");
    Reply::to(request.bearer_auth(token.text("token")).json(&json!({"upstream_subject": "up-2"})))
        .await
        .assert_problem(403, "all");

    let browser = site.signed_in("alice").await;
    server.admin("DELETE", "/users/alice/identities/corp", Null).await.ok();
    assert!(!is_signed_in(&browser).await);
    server.admin("DELETE", "/users/alice/identities/corp", Null).await.assert_problem(404, "no link");
    link("alice", "corp", "up-1").await.ok();
    server.admin("DELETE", "/users/alice", Null).await.ok();
    link("bob", "corp", "up-1").await.ok();
    server.admin("DELETE", "/providers/corp", Null).await.ok();
    server.admin("POST", "/providers", merged(valid, json!({"issuer": "https://other.example"}))).await.ok();
    assert_eq!(site.admin_get("/users/bob/identities").await["items"], json!([]));
}

async fn users_link_and_unlink_after_a_fresh_sign_in(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let provider = Provider::start(&site, "corp", json!({"create_users": true})).await;
    let alice = site.signed_in("alice").await;
    site.server.clock.advance(301);
    assert!(post(&alice, PAGE, &[("link", "corp")]).await.header("location").starts_with("/sign-in?"));
    let again = alice.open(PAGE).await;
    again.assert_shows(200, "to confirm that it is you");
    assert_eq!(sent(&again.press("Continue with corp").await)["prompt"], "login");

    // Whoever is signed in when the browser comes back gets nothing that Alice began.
    site.add_user("bob").await;
    let away = again.sign_in("alice", PASSWORD).await.press("Link").await;
    alice.open("/sign-in").await.sign_in("bob", PASSWORD).await;
    provider.log_in(&alice, &away, json!({})).await.assert_shows(409, "out of date");

    let (alice, bob) = (site.signed_in("alice").await, site.signed_in("bob").await);
    provider.log_in(&alice, &alice.open(PAGE).await.press("Link").await, json!({})).await.assert_shows(200, "Linked.");
    let taken = provider.log_in(&bob, &bob.open(PAGE).await.press("Link").await, json!({})).await;
    taken.assert_shows(400, "linked to another user");

    let (elsewhere, newcomer) = (site.browser(), site.browser());
    for (browser, subject, name) in [(&elsewhere, "up-1", "<bdi>alice"), (&newcomer, "up-2", "<bdi>corp:up-2")] {
        let away = browser.open("/account").await.press("Continue with corp").await;
        provider.log_in(browser, &away, json!({"sub": subject})).await.assert_shows(200, name);
    }
    newcomer.open(PAGE).await.press("Unlink").await.assert_shows(400, "the only way to sign in");
    assert!(newcomer.open(PAGE).await.has_button("Unlink"));
    alice.open(PAGE).await.press("Unlink").await.assert_shows(200, "Unlinked");
    assert_eq!((is_signed_in(&alice).await, is_signed_in(&elsewhere).await), (true, false));
    let log = site.admin_get("/audit-log?actor=user:alice").await;
    assert_eq!([0, 1].map(|index| &log["items"][index]["action"]), ["identity_unlinked", "identity_linked"]);
}
