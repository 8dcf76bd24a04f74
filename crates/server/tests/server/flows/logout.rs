//! OpenID Connect RP-Initiated Logout.

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{Backend, Browser, Page, Reply, on_both_stores};

use crate::flows::site::{CALLBACK, PASSWORD, Site, id_claims, is_signed_in, with_query};

on_both_stores!(a_hint_outlives_its_signing_key, the_users_own_hint_ends_the_sign_in_and_its_session);

const ROUTE: &str = "/oauth/logout";
const BYE: &str = "https://app.example/bye?lang=en";

async fn start(backend: Backend) -> Site {
    Site::start(backend, json!({"post_logout_redirect_uris": [BYE, "http://127.0.0.1:1/bye"]})).await
}

async fn log_in(site: &Site, browser: &Browser) -> Reply {
    site.tokens(&site.authorize(browser, &[]).await).await
}

async fn log_out(browser: &Browser, tokens: &Reply) -> Page {
    let params = [("id_token_hint", tokens.text("id_token")), ("post_logout_redirect_uri", BYE)];
    browser.open(&with_query(ROUTE, &params)).await
}

async fn status(site: &Site, tokens: &Reply) -> String {
    let session = site.admin_get(&format!("/sessions/{}", id_claims(tokens)["sid"].as_str().unwrap())).await;
    session["reason"].as_str().or(session["status"].as_str()).unwrap().to_owned()
}

async fn the_users_own_hint_ends_the_sign_in_and_its_session(backend: Backend) {
    let site = start(backend).await;
    let metadata = site.server.get("/.well-known/oauth-authorization-server").await;
    let browser = site.signed_in("alice").await;
    let (tokens, other, copy) = (log_in(&site, &browser).await, log_in(&site, &browser).await, site.browser());
    copy.set_cookies(browser.cookies());
    site.server.clock.advance(4 * 3600);

    // Another site's form brings no cookies.
    let form = [("id_token_hint", tokens.text("id_token")), ("post_logout_redirect_uri", BYE), ("state", "a b&c=é")];
    let endpoint = metadata.text("end_session_endpoint");
    let posted = Reply::to(site.browser().request(Method::POST, endpoint).form(&form)).await;
    assert_eq!(status(&site, &tokens).await, "active");
    let back = browser.open(posted.header("location")).await;
    assert_eq!(back.header("location"), format!("{BYE}&state=a%20b%26c%3D%C3%A9"));
    assert!(!is_signed_in(&browser).await && !is_signed_in(&copy).await);
    assert_eq!([status(&site, &tokens).await, status(&site, &other).await], ["logout", "active"]);
    assert_eq!(log_out(&browser, &tokens).await.header("location"), BYE);

    // An app may revoke its token first. But a token from an earlier sign-in is not played again.
    let browser = site.signed_in("alice").await;
    log_out(&browser, &tokens).await.assert_shows(200, "Sign out?");
    let tokens = log_in(&site, &browser).await;
    site.client.revoke(tokens.refresh_token()).await.ok();
    assert_eq!(log_out(&browser, &tokens).await.header("location"), BYE);
    assert!(!is_signed_in(&browser).await);
}

#[tokio::test]
async fn a_strangers_link_or_a_leaked_id_token_logs_nobody_out() {
    let site = start(Backend::Sqlite).await;
    site.add_user("bob").await;
    let (alice, bob, stranger) = (site.signed_in("alice").await, site.signed_in("bob").await, site.browser());
    let tokens = log_in(&site, &alice).await;

    let question = log_out(&bob, &tokens).await;
    question.assert_shows(200, "Sign out?");
    assert_eq!(question.form().fill("csrf_token", "forged").press("Sign out").await.status, 403);
    assert!(is_signed_in(&bob).await);
    assert_eq!(question.press("Sign out").await.header("location"), BYE);
    assert!(!is_signed_in(&bob).await);
    assert_eq!(log_out(&stranger, &tokens).await.press("Skip").await.header("location"), BYE);

    let by_client = with_query(ROUTE, &[("client_id", &site.client.id), ("post_logout_redirect_uri", BYE)]);
    alice.open(&by_client).await.assert_shows(200, "Test app");
    let question = alice.open(ROUTE).await;
    assert!(is_signed_in(&alice).await);
    question.press("Sign out").await.assert_shows(200, "You are signed out");
    assert_eq!(status(&site, &tokens).await, "active");

    // Its user, no longer signed in, can still end it.
    let back = log_out(&alice, &tokens).await.click("End its access").await.sign_in("alice", PASSWORD).await;
    assert_eq!((back.header("location"), is_signed_in(&alice).await), (BYE, false));
    assert_eq!(status(&site, &tokens).await, "logout");
}

#[tokio::test]
async fn a_faulty_request_ends_nothing_and_is_not_redirected() {
    let site = start(Backend::Sqlite).await;
    let (browser, other) = (site.signed_in("alice").await, site.server.client(json!({})).await);
    let (tokens, long) = (log_in(&site, &browser).await, "x".repeat(8200));
    let (hint, uri) = (("id_token_hint", tokens.text("id_token")), "post_logout_redirect_uri");
    let unsigned = format!("{}.", hint.1.rsplit_once('.').unwrap().0);
    for (params, cause) in [
        (vec![hint, (uri, CALLBACK)], "not registered"),
        (vec![hint, (uri, "https://app.example/bye")], "not registered"),
        (vec![hint, (uri, "http://127.0.0.1:2/other")], "not registered"),
        (vec![hint, (uri, BYE), (uri, BYE)], "more than once"),
        (vec![hint, ("client_id", &other.id)], "another client"),
        (vec![hint, ("state", &long)], "8 KiB"),
        (vec![("client_id", other.id.as_str()), (uri, BYE)], "not registered"),
        (vec![("client_id", "nobody\0")], "no client"),
        (vec![(uri, BYE)], "needs an id_token_hint"),
        (vec![("id_token_hint", tokens.access_token())], "not an ID token"),
        (vec![("id_token_hint", unsigned.as_str())], "not an ID token"),
    ] {
        browser.open(&with_query(ROUTE, &params)).await.assert_shows(400, cause);
    }
    assert_eq!((is_signed_in(&browser).await, status(&site, &tokens).await.as_str()), (true, "active"));
}

#[tokio::test]
async fn nobody_is_told_that_they_are_signed_out_while_the_session_goes_on() {
    let site = start(Backend::Sqlite).await;
    let (alice, elsewhere) = (site.signed_in("alice").await, site.browser());
    let tokens = log_in(&site, &alice).await;
    let route = with_query(ROUTE, &[("id_token_hint", tokens.text("id_token"))]);
    let skipped = elsewhere.open(&route).await.press("Skip").await;
    skipped.assert_shows(200, "The app still has access");
    assert!(!skipped.body.to_lowercase().contains("signed out"), "{}", skipped.body);
    assert_eq!(status(&site, &tokens).await, "active");
    alice.open(&route).await.assert_shows(200, "You are signed out");
    assert_eq!(status(&site, &tokens).await, "logout");
}

#[tokio::test]
async fn a_hint_whose_key_is_gone_counts_for_nothing_but_the_user_can_sign_out() {
    let site = start(Backend::Sqlite).await;
    let browser = site.signed_in("alice").await;
    let tokens = log_in(&site, &browser).await;
    let key = jsonwebtoken::decode_header(tokens.text("id_token")).unwrap().kid.unwrap();
    site.server.admin("POST", &format!("/signing-keys/{key}/withdrawal"), json!(null)).await.ok();

    let question = log_out(&browser, &tokens).await;
    question.assert_shows(200, "Sign out?");
    assert!(is_signed_in(&browser).await);
    question.press("Sign out").await.assert_shows(200, "The app may still have access");
    assert_eq!((is_signed_in(&browser).await, status(&site, &tokens).await.as_str()), (false, "active"));
}

#[tokio::test]
async fn a_hint_from_another_browser_of_the_same_user_needs_a_yes() {
    let site = start(Backend::Sqlite).await;
    // In the same second, so that only the browser tells them apart.
    let (laptop, phone) = (site.signed_in("alice").await, site.signed_in("alice").await);
    let tokens = log_in(&site, &laptop).await;
    let question = log_out(&phone, &tokens).await;
    question.assert_shows(200, "Sign out?");
    assert_eq!((is_signed_in(&phone).await, status(&site, &tokens).await.as_str()), (true, "active"));
    assert_eq!(question.press("Sign out").await.header("location"), BYE);
    assert_eq!((is_signed_in(&phone).await, status(&site, &tokens).await.as_str()), (false, "logout"));
}

async fn a_hint_outlives_its_signing_key(backend: Backend) {
    let site = start(backend).await;
    let browser = site.signed_in("alice").await;
    let tokens = log_in(&site, &browser).await;
    site.server.admin("POST", "/signing-key-rotations", json!({"algorithm": "RS256"})).await.ok();
    for _ in ["promoted", "removed"] {
        site.server.clock.advance(3600);
        site.server.server.store().advance_signing_keys(None, site.server.clock.now()).await.unwrap();
    }
    let key = jsonwebtoken::decode_header(tokens.text("id_token")).unwrap().kid.unwrap();
    assert!(!site.server.get("/oauth/jwks").await.body.contains(&key));

    site.authorize(&browser, &[("prompt", "none"), ("id_token_hint", tokens.text("id_token"))]).await.code();
    let forged = format!("{}AAAA", &tokens.text("id_token")[..tokens.text("id_token").len() - 4]);
    browser.open(&with_query(ROUTE, &[("id_token_hint", &forged)])).await.assert_shows(200, "Sign out?");
    assert_eq!(log_out(&browser, &tokens).await.header("location"), BYE);
    assert_eq!(status(&site, &tokens).await, "logout");
}
