//! Back-channel logouts from a provider.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::id::random_id;
use tokenwheel_testkit::{Backend, Browser, Reply, on_both_stores};

use crate::flows::provider::{CLIENT_ID, Provider, new_key, sign};
use crate::flows::site::{Site, is_signed_in, merged};

on_both_stores!(a_logout_ends_what_came_from_its_sign_in_or_all_of_its_user, a_faulty_logout_ends_nothing);

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

async fn start(backend: Backend) -> (Site, Provider) {
    let site = Site::start(backend, json!({})).await;
    let provider = Provider::start(&site, "corp", json!({})).await;
    site.server.admin("PUT", "/users/alice/identities/corp", json!({"upstream_subject": "up-1"})).await.ok();
    (site, provider)
}

async fn log_in(site: &Site, provider: &Provider, claims: Value) -> (Browser, Reply) {
    let browser = site.browser();
    let away = site.authorize(&browser, &[]).await.press("Continue with corp").await;
    let tokens = site.tokens(&provider.log_in(&browser, &away, claims).await).await;
    (browser, tokens)
}

fn claims(site: &Site, provider: &Provider, changes: Value) -> Value {
    let now = site.server.clock.now().seconds();
    let usual = json!({"iss": provider.issuer, "aud": CLIENT_ID, "iat": now, "exp": now + 120, "jti": random_id(), "sub": "up-1", "events": {EVENT: {}}});
    merged(usual, changes)
}

async fn send(site: &Site, token: &str) -> Reply {
    let uri = site.admin_get("/providers/corp").await["backchannel_logout_uri"].take();
    let path = uri.as_str().unwrap().strip_prefix(&site.server.url).unwrap();
    Reply::to(site.server.request(Method::POST, path).form(&[("logout_token", token)])).await
}

async fn is_logged_in(site: &Site, (browser, tokens): &(Browser, Reply)) -> bool {
    let is_active = site.client.is_active(tokens.refresh_token()).await;
    assert_eq!(is_signed_in(browser).await, is_active);
    is_active
}

async fn a_logout_ends_what_came_from_its_sign_in_or_all_of_its_user(backend: Backend) {
    let (site, provider) = start(backend).await;
    let token = |changes| sign(&provider.key, &claims(&site, &provider, changes));
    let mut logins = Vec::new();
    for sid in [json!("laptop"), json!("phone"), Value::Null, json!("desk")] {
        logins.push(log_in(&site, &provider, json!({"sid": sid})).await);
    }
    let unspent = site.authorize(&logins[0].0, &[]).await.code();
    let of_user = token(json!({}));
    site.server
        .admin("POST", "/webhooks", json!({"url": format!("{}/nobody", site.server.url), "events": ["revocation"]}))
        .await
        .ok();
    for (logout, expected) in [
        (token(json!({"sub": "a stranger"})), [true, true, true, true]),
        (token(json!({"sub": null, "sid": "laptop"})), [false, true, true, true]),
        (token(json!({"sid": "phone"})), [false, false, false, true]),
        (of_user.clone(), [false; 4]),
    ] {
        assert_eq!(send(&site, &logout).await.ok().header("cache-control"), "no-store");
        for (login, expected) in logins.iter().zip(expected) {
            assert_eq!(is_logged_in(&site, login).await, expected);
        }
        if !expected[0] {
            assert_eq!(
                site.client.token(&[("grant_type", "authorization_code"), ("code", &unspent)]).await.status,
                400
            );
        }
    }
    site.client.refresh(logins[0].1.refresh_token()).await.assert_error(400, "invalid_grant", "upstream provider");
    let events = site.server.database.sql("SELECT body FROM webhook_outbox").await.concat();
    assert_eq!((events.len(), events.iter().filter(|event| event.contains("session_id")).count()), (4, 3));
    let again = log_in(&site, &provider, json!({})).await;
    send(&site, &of_user).await.ok();
    send(&site, &token(json!({"iat": site.server.clock.now().seconds() - 90}))).await.ok();
    assert!(is_logged_in(&site, &again).await);
}

async fn a_faulty_logout_ends_nothing(backend: Backend) {
    let (site, provider) = start(backend).await;
    let (login, now) = (log_in(&site, &provider, json!({})).await, site.server.clock.now().seconds());
    for (changes, cause) in [
        (json!({"iss": "https://other.example"}), "iss"),
        (json!({"aud": "other"}), "aud"),
        (json!({"events": null}), "events"),
        (json!({"nonce": "n"}), "nonce"),
        (json!({"jti": null}), "jti"),
        (json!({"sub": null}), "neither"),
        (json!({"exp": now - 61}), "expired"),
        (json!({"exp": null, "iat": now - 601}), "too old"),
    ] {
        send(&site, &sign(&provider.key, &claims(&site, &provider, changes))).await.assert_error(
            400,
            "invalid_request",
            cause,
        );
    }
    send(&site, &sign(&new_key(), &claims(&site, &provider, json!({})))).await.assert_error(
        400,
        "invalid_request",
        "keys",
    );
    for _ in 0..70 {
        send(&site, "x").await.assert_error(400, "invalid_request", "no JWT");
    }
    assert!(is_logged_in(&site, &login).await);
}
