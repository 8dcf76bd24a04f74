//! The FAPI 2.0 Security Profile.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::id::random_id;
use tokenwheel_testkit::{Backend, Browser, Reply, TestServer, on_both_stores};

use crate::pages::keys::{Key, with};
use crate::pages::site::{CALLBACK, CHALLENGE, PASSWORD, VERIFIER};

on_both_stores!(a_login_is_pushed_and_bound_and_its_code_lasts_a_minute, assertions_and_proofs_are_held_to_the_profile);

struct Bank {
    server: TestServer,
    key: Key,
}

impl Bank {
    async fn start(backend: Backend) -> Self {
        let (server, key) = (TestServer::start(backend).await, Key::generate());
        let grants = ["authorization_code", "refresh_token", "client_credentials"];
        server.client(json!({"client_id": "app", "profile": "fapi2", "jwks": {"keys": [key.jwk()]}, "grant_types": grants, "redirect_uris": [CALLBACK], "consent": "skip"})).await;
        server.admin("POST", "/users", json!({"username": "ann", "password": PASSWORD})).await.ok();
        Self { server, key }
    }

    fn assertion(&self, alg: &str, changes: Value) -> String {
        let claims = json!({"iss": "app", "sub": "app", "aud": self.server.url, "jti": random_id(), "exp": self.server.clock.now().seconds() + 90});
        self.key.sign(&json!({"alg": alg}), &with(claims, changes))
    }

    async fn send(&self, path: &str, params: &[(&str, &str)], assertion: &str, proof: Option<String>) -> Reply {
        let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
        let form = [params, &[("client_assertion_type", kind), ("client_assertion", assertion)]].concat();
        let request = self.server.request(Method::POST, path).form(&form);
        Reply::to(proof.into_iter().fold(request, |request, proof| request.header("DPoP", proof))).await
    }

    async fn post(&self, path: &str, params: &[(&str, &str)]) -> Reply {
        self.send(
            path,
            params,
            &self.assertion("ES256", json!({})),
            Some(self.key.proof(&self.server, path, json!({}))),
        )
        .await
    }
}

async fn a_login_is_pushed_and_bound_and_its_code_lasts_a_minute(backend: Backend) {
    let bank = Bank::start(backend).await;
    let asked = [
        ("response_type", "code"),
        ("client_id", "app"),
        ("redirect_uri", CALLBACK),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    let browser = Browser::new(&bank.server);
    browser.open("/sign-in").await.sign_in("ann", PASSWORD).await;
    assert_eq!(browser.authorize(&asked).await.param("error").unwrap(), "invalid_request");
    bank.post("/oauth/par", &asked[..3]).await.assert_error(400, "invalid_request", "code_challenge");
    bank.post("/oauth/par", &[&asked[..2], &asked[3..]].concat()).await.assert_error(
        400,
        "invalid_request",
        "redirect_uri",
    );

    let exchange_after = async |seconds| {
        let pushed = bank.post("/oauth/par", &asked).await.ok();
        let code = browser.authorize(&[asked[1], ("request_uri", pushed.text("request_uri"))]).await.code();
        bank.server.clock.advance(seconds);
        bank.post(
            "/oauth/token",
            &[("grant_type", "authorization_code"), ("code", &code), asked[2], ("code_verifier", VERIFIER)],
        )
        .await
    };
    exchange_after(60).await.assert_error(400, "invalid_grant", "expired");
    let tokens = exchange_after(59).await.ok();
    let refreshed = bank
        .post("/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", tokens.refresh_token())])
        .await
        .ok();
    assert_eq!([refreshed.text("token_type"), refreshed.refresh_token()], ["DPoP", tokens.refresh_token()]);

    for loosened in [
        json!({"require_dpop": false}),
        json!({"require_pushed_requests": false}),
        json!({"require_pkce": false}),
        json!({"jwks": null, "client_secret": "a secret in place of the key"}),
        json!({"id_token_alg": "RS256"}),
        json!({"rotation": "single-use"}),
        json!({"allow_plain_http": true}),
        json!({"grant_types": ["urn:ietf:params:oauth:grant-type:device_code"]}),
    ] {
        bank.server.admin("PATCH", "/clients/app", loosened).await.assert_problem(400, "a fapi2 client must");
    }
}

async fn assertions_and_proofs_are_held_to_the_profile(backend: Backend) {
    let bank = Bank::start(backend).await;
    let (url, now) = (&bank.server.url, bank.server.clock.now().seconds());
    let call = async |assertion: String, proof: Option<Value>| {
        let proof = proof.map(|changes| bank.key.proof(&bank.server, "/oauth/token", changes));
        bank.send("/oauth/token", &[("grant_type", "client_credentials")], &assertion, proof).await
    };
    for (alg, changes, cause) in [
        ("ES256", json!({"aud": [url]}), "as a string"),
        ("ES256", json!({"aud": format!("{url}/oauth/token")}), "as a string"),
        ("ES256", json!({"iat": now + 61}), "future"),
        ("ES256", json!({"nbf": now + 61}), "future"),
        ("RS256", json!({}), "alg"),
        ("ES384", json!({}), "alg"),
    ] {
        call(bank.assertion(alg, changes), Some(json!({}))).await.assert_error(401, "invalid_client", cause);
    }
    let good = || bank.assertion("ES256", json!({"iat": now + 10, "nbf": now + 10}));
    call(good(), None).await.assert_error(400, "invalid_dpop_proof", "must send");
    call(good(), Some(json!({"iat": now + 61}))).await.assert_error(400, "invalid_dpop_proof", "future");
    call(good(), Some(json!({"iat": now + 10}))).await.ok();
}
