//! From the redirect to the tokens (RFC 6749 §4.1.3).

use futures_util::future::join_all;
use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::pages::site::{CALLBACK, CHALLENGE, PASSWORD, STATE, Site, exchange_as, register};

on_both_stores!(
    a_user_logs_in_refreshes_and_logs_out,
    a_code_lasts_ten_minutes,
    a_second_use_ends_that_session_alone,
    concurrent_exchanges_have_one_winner,
    a_wrong_exchange_changes_nothing,
    pkce_cannot_be_stripped,
    a_padded_challenge_works,
    an_omitted_redirect_uri_stays_optional,
    codes_die_with_their_client_or_user,
    only_a_code_is_a_code,
);

async fn a_user_logs_in_refreshes_and_logs_out(backend: Backend) {
    let site = Site::start(backend, json!({"type": "public"})).await;
    let sign_in = site.authorize(&[("scope", "write read")]).await;
    sign_in.assert_shows(200, "Test app");
    let redirect = sign_in.sign_in("alice", PASSWORD).await.press("Allow").await;
    assert!(redirect.header("location").starts_with(&format!("{CALLBACK}?code=")));
    assert_eq!(redirect.param("state").unwrap(), STATE);
    assert_eq!(redirect.param("iss").unwrap(), site.server.url);

    let tokens = site.exchange(&redirect.code(), &[]).await.ok();
    assert_eq!(tokens.text("scope"), "write read");
    let refreshed = site.client.refresh(tokens.refresh_token()).await.ok();
    site.client.revoke(refreshed.refresh_token()).await.ok();
    site.client.refresh(refreshed.refresh_token()).await.assert_error(400, "invalid_grant", "logged out");
}

async fn a_code_lasts_ten_minutes(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let (first, second) = (site.log_in(&[]).await.code(), site.log_in(&[]).await.code());
    site.server.clock.advance(599);
    site.exchange(&first, &[]).await.ok();
    site.server.clock.advance(1);
    site.exchange(&second, &[]).await.assert_error(400, "invalid_grant", "expired");
}

async fn a_second_use_ends_that_session_alone(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let other = site.exchange(&site.log_in(&[]).await.code(), &[]).await.ok();
    for wait in [0, 700] {
        let code = site.log_in(&[]).await.code();
        let tokens = site.exchange(&code, &[]).await.ok();
        site.server.clock.advance(wait);
        assert!(site.client.is_active(tokens.access_token()).await);
        site.exchange(&code, &[]).await.assert_error(400, "invalid_grant", "used before");
        assert!(!site.client.is_active(tokens.access_token()).await);
        site.client.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "second time");
    }
    site.client.refresh(other.refresh_token()).await.ok();
}

async fn concurrent_exchanges_have_one_winner(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let code = site.log_in(&[]).await.code();
    let replies = join_all((0..12).map(|_| site.exchange(&code, &[]))).await;
    let (won, lost): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 200);
    assert_eq!(won.len(), 1);
    lost.iter().for_each(|reply| reply.assert_error(400, "invalid_grant", "used before"));
    assert!(!site.client.is_active(won[0].access_token()).await);
}

async fn a_wrong_exchange_changes_nothing(backend: Backend) {
    let site = Site::start(backend, json!({"redirect_uris": [CALLBACK, "https://app.example/other"]})).await;
    let stranger = register(&site.server, json!({})).await;
    let code = site.log_in(&[]).await.code();
    let wrong_exchanges = async || {
        for (change, error, cause) in [
            (("code_verifier", "x".repeat(43).as_str()), "invalid_grant", "does not match"),
            (("code_verifier", CHALLENGE), "invalid_grant", "does not match"),
            (("code_verifier", "short"), "invalid_grant", "43 to 128"),
            (("code_verifier", ""), "invalid_grant", "code_verifier is missing"),
            (("redirect_uri", "https://app.example/other"), "invalid_grant", "redirect_uri differs"),
            (("redirect_uri", ""), "invalid_request", "redirect_uri is missing"),
        ] {
            site.exchange(&code, &[change]).await.assert_error(400, error, cause);
        }
        exchange_as(&stranger, &code, &[]).await.assert_error(400, "invalid_grant", "another client");
    };
    wrong_exchanges().await;
    let tokens = site.exchange(&code, &[]).await.ok();
    wrong_exchanges().await;
    site.client.refresh(tokens.refresh_token()).await.ok();
}

async fn pkce_cannot_be_stripped(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let code = site.log_in(&[("code_challenge", ""), ("code_challenge_method", "")]).await.code();
    site.exchange(&code, &[]).await.assert_error(400, "invalid_grant", "had no code_challenge");
    site.exchange(&code, &[("code_verifier", "")]).await.ok();
}

async fn a_padded_challenge_works(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let redirect = site.log_in(&[("code_challenge", &format!("{CHALLENGE}="))]).await;
    assert_eq!(site.claims(&redirect).await["sub"], "id-alice");
}

async fn an_omitted_redirect_uri_stays_optional(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    for sent in ["", CALLBACK] {
        let code = site.log_in(&[("redirect_uri", "")]).await.code();
        let elsewhere = site.exchange(&code, &[("redirect_uri", "https://app.example/other")]).await;
        elsewhere.assert_error(400, "invalid_grant", "redirect_uri differs");
        site.exchange(&code, &[("redirect_uri", sent)]).await.ok();
    }
}

async fn codes_die_with_their_client_or_user(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    for (method, path, body) in [
        ("POST", "/revocations", json!({"client_id": site.client.id})),
        ("POST", "/revocations", json!({"subject": "id-alice"})),
        ("POST", "/revocations", json!({"client_id": site.client.id, "subject": "id-alice"})),
        ("PATCH", "/users/id-alice", json!({"password": PASSWORD})),
    ] {
        let code = site.log_in(&[]).await.code();
        site.server.admin(method, path, body).await.ok();
        site.exchange(&code, &[]).await.assert_error(400, "invalid_grant", "revoked");
    }
    let code = site.log_in(&[]).await.code();
    site.change_alice(json!({"disabled": true})).await;
    site.exchange(&code, &[]).await.assert_error(400, "invalid_grant", "disabled");
}

async fn only_a_code_is_a_code(backend: Backend) {
    let site = Site::start(backend, json!({})).await;
    let code = site.log_in(&[]).await.code();
    site.exchange(&site.browser.cookies()["tw_sign_in"], &[]).await.assert_error(400, "invalid_grant", "unknown");
    site.browser.set_cookies(site.browser.cookies().into_keys().map(|name| (name, code.clone())).collect());
    assert!(!site.is_signed_in(&site.browser).await);
}
