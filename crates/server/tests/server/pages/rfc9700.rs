//! The rules of RFC 9700 that no feature's own test holds. docs/rfc9700.md lists them all.

use reqwest::Method;
use serde_json::json;
use tokenwheel_server::Issuer;
use tokenwheel_testkit::{Backend, Reply, TestServer};

use crate::pages::site::{PASSWORD, Site};

/// §2.6.
#[test]
fn the_issuer_is_https_off_loopback() {
    for good in ["https://id.example", "http://127.0.0.1:8700", "http://localhost"] {
        assert!(good.parse::<Issuer>().is_ok(), "{good}");
    }
    for bad in ["http://id.example", "http://localhost.example", "http://192.0.2.1"] {
        assert!(bad.parse::<Issuer>().unwrap_err().0.contains("https"), "{bad}");
    }
}

/// §2.6.
#[tokio::test]
async fn the_authorization_endpoint_has_no_cors() {
    let site = Site::start(Backend::Sqlite, json!({})).await;
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(site.request(&[])).finish();
    for (route, allowed) in [("/oauth/authorize", ""), ("/authorize", ""), ("/oauth/jwks", "*")] {
        for method in [Method::GET, Method::OPTIONS] {
            let request = site.server.request(method, &format!("{route}?{query}"));
            let reply = Reply::to(request.header("origin", "https://app.example")).await;
            assert_ne!(reply.status, 404, "{route}");
            assert_eq!(reply.header("access-control-allow-origin"), allowed, "{route}");
        }
    }
}

/// §4.12.
#[tokio::test]
async fn a_password_is_not_posted_on() {
    let site = Site::start(Backend::Sqlite, json!({"consent": "skip"})).await;
    let form = site.authorize(&[]).await.form().fill("username", "alice").fill("password", PASSWORD);
    let reply = site.browser.send(site.browser.request(Method::POST, "/sign-in").form(&form.fields)).await;
    assert_eq!(reply.status, 303);
    let to_app = site.browser.open(reply.header("location")).await;
    assert_eq!(to_app.status, 303);
    assert_eq!(site.claims(&to_app).await["sub"], "id-alice");
}

/// §4.14.2.
#[tokio::test]
async fn a_client_without_the_grant_gets_no_refresh_token() {
    let site = Site::start(Backend::Sqlite, json!({"grant_types": ["authorization_code"]})).await;
    let tokens = site.exchange(&site.log_in(&[]).await.code(), &[]).await.ok();
    assert_eq!(tokens.json.get("refresh_token"), None);
}

/// §4.16.
#[tokio::test]
async fn the_other_pages_cannot_be_framed_either() {
    let server = TestServer::start(Backend::Sqlite).await;
    for route in ["/device", "/oauth/logout", "/sign-in/code", "/sign-out", "/connect", "/authorize"] {
        let reply = server.get(route).await;
        assert!(reply.header("content-security-policy").contains("frame-ancestors 'none'"), "{route}");
        assert_eq!(reply.header("x-frame-options"), "DENY", "{route}");
    }
}

/// §2.1.1.
#[tokio::test]
async fn a_confidential_client_can_be_held_to_pkce() {
    let site = Site::start(Backend::Sqlite, json!({"require_pkce": true})).await;
    let without = site.authorize(&[("code_challenge", ""), ("code_challenge_method", "")]).await;
    site.assert_refused(&without, "invalid_request", "must send a code_challenge");
    assert!(site.authorize(&[]).await.has_button("Sign in"));
}
