//! Pushed authorization requests (RFC 9126).

use serde_json::json;
use tokenwheel_testkit::{Backend, Page, Reply, on_both_stores};

use crate::pages::keys::Key;
use crate::pages::site::{CALLBACK, PASSWORD, STATE, Site, register};

on_both_stores!(a_denied_request_gives_no_code_afterwards, a_pushed_request_cannot_be_changed_and_yields_one_code);

const PAR: &str = "/oauth/par";

async fn push(site: &Site, changes: &[(&str, &str)]) -> Reply {
    Reply::to(site.client.form(PAR, &site.request(changes))).await
}

async fn open(site: &Site, pushed: &Reply, more: &[(&str, &str)]) -> Page {
    let named = [("client_id", site.client.id.as_str()), ("request_uri", pushed.text("request_uri"))];
    site.browser.authorize(&[&named, more].concat()).await
}

async fn a_pushed_request_cannot_be_changed_and_yields_one_code(backend: Backend) {
    let site = Site::start(backend, json!({"require_pushed_requests": true})).await;
    let Site { server, client, .. } = &site;
    site.assert_refused(&site.authorize(&[]).await, "invalid_request", "must push");
    push(&site, &[("redirect_uri", "https://evil.example/")]).await.assert_error(
        400,
        "invalid_request",
        "redirect_uri",
    );
    push(&site, &[("scope", "admin")]).await.assert_error(400, "invalid_scope", "admin");
    push(&site, &[("request_uri", "urn:x")]).await.assert_error(400, "invalid_request", "request_uri");
    let mut impostor = client.clone();
    impostor.secret = Some("wrong".into());
    Reply::to(impostor.form(PAR, &site.request(&[]))).await.assert_error(401, "invalid_client", "wrong");

    let (pushed, late) = (push(&site, &[("scope", "read"), ("client_id", "")]).await, push(&site, &[]).await);
    assert_eq!((pushed.status, &pushed.json["expires_in"]), (201, &json!(90)));
    let other = register(server, json!({})).await;
    let stolen = [("client_id", other.id.as_str()), ("request_uri", pushed.text("request_uri"))];
    site.browser.authorize(&stolen).await.assert_shows(400, "for another app");
    open(&site, &pushed, &[]).await;
    let form =
        open(&site, &pushed, &[("scope", "write"), ("state", "mine"), ("redirect_uri", "https://evil.example/")]).await;
    // The user may take their time once it is open.
    server.clock.advance(1200);
    open(&site, &late, &[("tw_opened", "yes")]).await.assert_shows(400, "expired");
    let consent = form.sign_in("alice", PASSWORD).await;
    let redirect = consent.press("Allow").await;
    assert!(redirect.header("location").starts_with(CALLBACK));
    assert_eq!(redirect.param("state").as_deref(), Some(STATE));
    assert_eq!(site.claims(&redirect).await["scope"], "read");
    consent.press("Allow").await.assert_shows(400, "is used");

    server.clock.advance(1200);
    let fresh_login = push(&site, &[("prompt", "login")]).await;
    assert!(open(&site, &fresh_login, &[("tw_asked_at", "0")]).await.has_button("Sign in"));

    // RFC 9449 §10.1.
    let (key, other_key) = (Key::generate(), Key::generate().thumbprint());
    key.post(server, client, PAR, &site.request(&[("dpop_jkt", &other_key)])).await.assert_error(
        400,
        "invalid_request",
        "dpop_jkt",
    );
    let bound = key.post(server, client, PAR, &site.request(&[("scope", "read")])).await.ok();
    site.exchange(&open(&site, &bound, &[]).await.code(), &[]).await.assert_error(400, "invalid_grant", "DPoP proof");
}

async fn a_denied_request_gives_no_code_afterwards(backend: Backend) {
    let site = Site::start(backend, json!({"type": "public"})).await;
    let pushed = push(&site, &[("client_id", "")]).await.ok();
    let consent = open(&site, &pushed, &[]).await.sign_in("alice", PASSWORD).await;
    for button in ["Deny", "Deny", "Allow"] {
        site.assert_refused(&consent.press(button).await, "access_denied", "denied");
    }
    site.assert_refused(&open(&site, &pushed, &[]).await, "access_denied", "denied");
    let counts = site.server.database.sql("SELECT failures FROM throttles").await;
    assert_eq!(counts, [["1"], ["1"]], "what is stored is counted: the request, and the answer to the sign-in form");
}
