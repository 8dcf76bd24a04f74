//! OpenID Connect.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Browser, Page, Reply, on_both_stores};

use crate::pages::keys::claims_of;
use crate::pages::site::{PASSWORD, Site};

on_both_stores!(
    id_tokens_and_userinfo_share_what_the_scopes_allow,
    max_age_and_prompt_ask_for_a_fresh_sign_in,
    a_host_says_when_the_user_authenticated
);

const OPENID: (&str, &str) = ("scope", "openid");

async fn id_claims(site: &Site, redirect: &Page) -> Value {
    claims_of(site.exchange(&redirect.code(), &[]).await.ok().text("id_token"))
}

async fn id_tokens_and_userinfo_share_what_the_scopes_allow(backend: Backend) {
    let grants = ["authorization_code", "refresh_token", "client_credentials"];
    let site =
        Site::start(backend, json!({"scopes": ["openid", "profile", "email", "phone", "tier"], "grant_types": grants}))
            .await;
    let Site { server, client, .. } = &site;
    let attributes = json!({"name": "Alice A", "email": "a@example.com", "email_verified": "true", "phone_number": "1", "tier": "gold", "sub": "root"});
    site.change_alice(json!({"attributes": attributes})).await;
    server.admin("PUT", "/scopes/tier", json!({"attributes": ["tier", "sub"]})).await.ok();
    let signed_in_at = server.clock.now().seconds();
    let redirect = site.log_in(&[("scope", "openid profile email tier offline_access"), ("nonce", "n é")]).await;
    let first = site.exchange(&redirect.code(), &[]).await.ok();

    let metadata = server.get("/.well-known/openid-configuration").await;
    let keys: JwkSet =
        serde_json::from_value(Reply::to(server.http.get(metadata.text("jwks_uri"))).await.json).unwrap();
    let id_token = first.text("id_token");
    let key = DecodingKey::from_jwk(keys.find(&jsonwebtoken::decode_header(id_token).unwrap().kid.unwrap()).unwrap())
        .unwrap();
    let mut validation = Validation::new(Algorithm::RS256);
    validation.set_audience(&[&client.id]);
    let claims = jsonwebtoken::decode::<Value>(id_token, &key, &validation).unwrap().claims;
    assert_eq!(
        claims,
        json!({
            "iss": server.url, "sub": "id-alice", "aud": client.id, "iat": signed_in_at, "exp": signed_in_at + 900,
            "acr": "urn:tokenwheel:acr:one-step", "amr": ["pwd"],
            "auth_time": signed_in_at, "nonce": "n é", "sid": claims_of(first.access_token())["sid"],
            "name": "Alice A", "preferred_username": "alice", "email": "a@example.com", "email_verified": false,
        })
    );

    let userinfo =
        async |token: &str| Reply::to(server.http.get(metadata.text("userinfo_endpoint")).bearer_auth(token)).await;
    let expected = json!({"sub": "id-alice", "name": "Alice A", "preferred_username": "alice", "email": "a@example.com", "email_verified": false, "tier": "gold"});
    assert_eq!(userinfo(first.access_token()).await.json, expected);
    let in_body = server.request(Method::POST, "/oauth/userinfo").form(&[("access_token", first.access_token())]);
    assert_eq!(Reply::to(in_body).await.json, expected);
    server.get(&format!("/oauth/userinfo?access_token={}", first.access_token())).await.assert_error(
        400,
        "invalid_request",
        "URL",
    );
    assert!(server.get("/oauth/userinfo").await.header("www-authenticate").starts_with("Bearer, DPoP algs="));
    userinfo(id_token).await.assert_error(401, "invalid_token", "not valid");
    assert!(!client.is_active(id_token).await);
    let own = client.token(&[("grant_type", "client_credentials"), OPENID]).await.ok();
    assert_eq!(own.json.get("id_token"), None);
    userinfo(own.access_token()).await.assert_error(403, "insufficient_scope", "a user's");

    // Core §12.2: the same login, and no nonce.
    server.clock.advance(100);
    site.change_alice(json!({"permissions": ["openid", "profile"]})).await;
    let second = client.refresh(first.refresh_token()).await.ok();
    let later = claims_of(second.text("id_token"));
    assert_eq!((&later["auth_time"], &later["iat"]), (&json!(signed_in_at), &json!(signed_in_at + 100)));
    assert_eq!((later.get("nonce"), later.get("email"), &later["name"]), (None, None, &json!("Alice A")));
    assert_eq!(userinfo(first.access_token()).await.json.get("email"), None);
    client.revoke(second.refresh_token()).await.ok();
    userinfo(second.access_token()).await.assert_error(401, "invalid_token", "revoked");

    let plain = site.exchange(&site.log_in(&[("scope", "profile")]).await.code(), &[]).await.ok();
    assert_eq!(plain.json.get("id_token"), None);
    userinfo(plain.access_token()).await.assert_error(403, "insufficient_scope", "openid");
}

async fn max_age_and_prompt_ask_for_a_fresh_sign_in(backend: Backend) {
    let site = Site::start(backend, json!({"scopes": ["openid"], "consent": "skip"})).await;
    let (clock, start) = (&site.server.clock, site.server.clock.now().seconds());
    let alice = site.exchange(&site.log_in(&[OPENID]).await.code(), &[]).await.ok();
    clock.advance(600);
    assert_eq!(id_claims(&site, &site.authorize(&[OPENID, ("max_age", "600")]).await).await["auth_time"], start);
    site.assert_refused(
        &site.authorize(&[OPENID, ("max_age", "599"), ("prompt", "none")]).await,
        "login_required",
        "signed in",
    );
    site.assert_refused(&site.authorize(&[OPENID, ("max_age", "-1")]).await, "invalid_request", "max_age");
    site.assert_refused(&site.authorize(&[OPENID, ("request", "a.b.c")]).await, "request_not_supported", "objects");

    for demand in [("max_age", "500"), ("max_age", "0"), ("prompt", "login")] {
        let form = site.authorize(&[OPENID, demand]).await;
        // Going straight on, without signing in, leads back to the form.
        assert!(site.browser.open(form.form().values("return_to")[0]).await.has_button("Sign in"));
        clock.advance(200);
        assert_eq!(id_claims(&site, &form.sign_in("alice", PASSWORD).await).await["auth_time"], clock.now().seconds());
        clock.advance(600);
    }

    site.add_user("bob").await;
    let for_alice = [OPENID, ("id_token_hint", alice.text("id_token"))];
    assert_eq!(id_claims(&site, &site.authorize(&for_alice).await).await["sub"], "id-alice");
    let bobs = Browser::new(&site.server);
    let as_bob = bobs.authorize(&site.request(&for_alice)).await.sign_in("bob", PASSWORD).await;
    site.assert_refused(&as_bob, "login_required", "id_token_hint");
    assert!(bobs.authorize(&site.request(&for_alice)).await.has_button("Sign in"));
}

async fn a_host_says_when_the_user_authenticated(backend: Backend) {
    let site = Site::start(
        backend,
        json!({"scopes": ["openid"], "consent": "skip", "login_url": "https://host.example/login"}),
    )
    .await;
    let now = site.server.clock.now();
    let accept = async |request: &[(&str, &str)], at: Value| {
        let path =
            format!("/login-challenges/{}/accept", site.authorize(request).await.param("login_challenge").unwrap());
        site.server.admin("POST", &path, json!({"subject": "ann", "authenticated_at": at})).await
    };
    let (limited, earlier) = ([OPENID, ("max_age", "300")], now.minus_seconds(1000));
    accept(&limited, json!(earlier)).await.assert_problem(400, "too long ago");
    for (request, said, auth_time) in [
        (&limited[..], Value::Null, json!(now.seconds())),
        (&[OPENID], json!(earlier), json!(earlier.seconds())),
        (&[OPENID], Value::Null, Value::Null),
    ] {
        let redirect = site.browser.open(accept(request, said).await.text("redirect_to")).await;
        assert_eq!(id_claims(&site, &redirect).await["auth_time"], auth_time);
    }
}

#[tokio::test]
async fn an_app_can_do_without_id_tokens_at_a_refresh() {
    let site = Site::start(Backend::Sqlite, json!({"scopes": ["openid"], "id_token_on_refresh": false})).await;
    let first = site.exchange(&site.log_in(&[("scope", "openid")]).await.code(), &[]).await.ok();
    let second = site.client.refresh(first.refresh_token()).await.ok();
    site.change_client(json!({"id_token_on_refresh": true})).await;
    let third = site.client.refresh(second.refresh_token()).await.ok();
    assert_eq!([first, second, third].map(|tokens| tokens.json["id_token"].is_string()), [true, false, true]);
}
