//! Where OpenID Connect and the OAuth extensions meet the older features.

use std::sync::Arc;

use reqwest::Method;
use serde_json::json;
use tokenwheel_core::id::random_id;
use tokenwheel_testkit::{Backend, Reply, TestClient, TestServer, on_both_stores};
use tokio::sync::{Notify, Semaphore};

use crate::pages::keys::{Key, claims_of};
use crate::pages::site::{PASSWORD, Site};

on_both_stores!(
    an_address_that_the_user_types_is_not_verified,
    a_hint_that_cannot_be_read_does_not_stand_for_whoever_is_signed_in,
    an_exchange_keeps_to_the_rules_of_the_sources_client,
    a_strangers_assertion_does_not_hold_up_the_clients_own,
);

const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";

async fn an_address_that_the_user_types_is_not_verified(backend: Backend) {
    let site = Site::start(backend, json!({"scopes": ["openid", "email", "phone"], "consent": "skip"})).await;
    site.server.admin("PUT", "/scopes/email", json!({"attributes": ["email"]})).await.ok();
    // The operator has removed the address so that she can correct it.
    let attributes = json!({"email_verified": true, "phone_number": "1", "phone_number_verified": true});
    site.change_alice(json!({"attributes": attributes})).await;

    let details = site.log_in(&[("scope", "openid email phone")]).await;
    let redirect = details.form().fill("attribute.email", "boss@example.com").press("Continue").await;
    let claims = claims_of(site.exchange(&redirect.code(), &[]).await.ok().text("id_token"));
    assert_eq!(claims["email"], "boss@example.com");
    assert_eq!((&claims["email_verified"], &claims["phone_number_verified"]), (&json!(false), &json!(true)));
}

async fn a_hint_that_cannot_be_read_does_not_stand_for_whoever_is_signed_in(backend: Backend) {
    let site = Site::start(backend, json!({"consent": "skip"})).await;
    site.log_in(&[]).await.code();
    let bobs = Key::generate().sign(&json!({"alg": "ES256", "typ": "JWT"}), &json!({"sub": "id-bob"}));
    let hint = ("id_token_hint", bobs.as_str());
    let silently = [hint, ("prompt", "none")];

    site.assert_refused(&site.authorize(&silently).await, "login_required", "id_token_hint");
    let form = site.authorize(&[hint]).await;
    assert!(form.has_button("Sign in"));
    assert_eq!(site.claims(&form.sign_in("alice", PASSWORD).await).await["sub"], "id-alice");

    site.change_client(json!({"login_url": "https://host.example/login"})).await;
    site.assert_refused(&site.authorize(&silently).await, "login_required", "id_token_hint");
}

async fn exchange(caller: &TestClient, source: &Reply) -> Reply {
    let kind = ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token");
    caller.token(&[("grant_type", EXCHANGE), kind, ("subject_token", source.access_token())]).await.ok()
}

async fn an_exchange_keeps_to_the_rules_of_the_sources_client(backend: Backend) {
    let server = TestServer::start(backend).await;
    let scopes = ["same", "wider", "checked", "firms"];
    let shares_name = json!({"attributes": ["name"]});
    let defaults = json!({"same": shares_name, "wider": shares_name});
    let app = server.client(json!({"scopes": scopes, "scope_defaults": defaults})).await;
    let source = server.mint(&app, "ann", &scopes.join(" ")).await;

    let defaults = json!({
        "same": shares_name,
        "wider": {"attributes": ["name", "tax_id"]},
        "checked": {"verification": {"name": "identity", "details_scope": "wider"}},
        "firms": {"user_kind": "institution"},
    });
    let fields = json!({"scopes": scopes, "scope_defaults": defaults, "profile": "zaikio", "grant_types": [EXCHANGE], "exchange_from": [app.id]});
    let exchanged = exchange(&server.client(fields).await, &source).await;
    assert_eq!(claims_of(exchanged.access_token())["scope"], "same");
    assert_eq!(exchanged.json["bearer"], json!({"id": "ann", "type": "Person"}));

    // An API checks a JWT by itself, and would not learn that the source has been replaced.
    let app = server.client(json!({"rotation": "until-used", "access_token_format": "opaque"})).await;
    let api = server.client(json!({"grant_types": [EXCHANGE], "exchange_from": [app.id]})).await;
    let source = server.mint(&app, "ann", "read").await;
    let middle = exchange(&api, &source).await;
    let last = exchange(&api, &middle).await;
    assert!(middle.access_token().starts_with("tw_at_") && last.access_token().starts_with("tw_at_"));
    assert!(api.is_active(last.access_token()).await);
    assert!(app.is_active(app.refresh(source.refresh_token()).await.ok().access_token()).await);
    assert!(!api.is_active(last.access_token()).await);
}

async fn a_strangers_assertion_does_not_hold_up_the_clients_own(backend: Backend) {
    let (key, asked, answers) = (Key::generate(), Arc::new(Notify::new()), Arc::new(Semaphore::new(1)));
    let shared = (json!({"keys": [key.jwk()]}), asked.clone(), answers.clone());
    let site = axum::Router::new().fallback(move || {
        let (jwks, asked, answers) = shared.clone();
        async move {
            asked.notify_one();
            answers.acquire().await.unwrap().forget();
            axum::Json(jwks)
        }
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let jwks_uri = format!("http://{}/jwks", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, site).into_future());
    let server =
        TestServer::start_with(backend, |settings| settings.fetch_networks = vec!["127.0.0.1/32".parse().unwrap()])
            .await;
    server.client(json!({"client_id": "app", "grant_types": ["client_credentials"], "jwks_uri": jwks_uri})).await;

    let call = async |key: &Key| {
        let exp = server.clock.now().seconds() + 60;
        let claims = json!({"iss": "app", "sub": "app", "aud": server.url, "jti": random_id(), "exp": exp});
        let assertion = key.sign(&json!({"alg": "ES256"}), &claims);
        let form = [
            ("grant_type", "client_credentials"),
            ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
            ("client_assertion", assertion.as_str()),
        ];
        Reply::to(server.request(Method::POST, "/oauth/token").form(&form)).await
    };
    call(&key).await.ok();
    asked.notified().await;

    // The site answers only once the client is served. Had that waited, the fetch would have timed out.
    server.clock.advance(10);
    let honest = async {
        asked.notified().await;
        call(&key).await.ok();
        answers.add_permits(1);
    };
    let stranger = Key::generate();
    let (refused, ()) = tokio::join!(call(&stranger), honest);
    refused.assert_error(401, "invalid_client", "not signed");
}
