//! DPoP: proofs made by hand against a mock issuer, then our client, server and verifier together.

use std::sync::atomic::{AtomicU32, Ordering};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use axum::Router;
use axum::body::Body;
use axum::routing::post;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use http::{Method, Request};
use serde_json::{Value, json};
use tokenwheel_client::{Client, Logout, Provider, Vault, VaultKey};
use tokenwheel_jose::{hash, jwk};
use tokenwheel_testkit::{Backend, on_both_stores};
use tokenwheel_verifier::{AccessToken, Builder, Verifier, VerifyError};
use tokio::net::TcpListener;
use tower::ServiceExt;

use crate::mock::{METADATA, Mock};
use crate::world::{World, eventually};

on_both_stores!(our_client_calls_an_api_and_no_node_takes_a_proof_twice);

const SECRET: [u8; 32] = [5; 32];
const BAD_PROOF: &str = "401 DPoP invalid_dpop_proof";

/// The holder of a key, and of a token that is bound to it.
struct Holder {
    mock: Mock,
    pair: Ed25519KeyPair,
    token: String,
    proofs: AtomicU32,
}

impl Holder {
    fn new(mock: &Mock) -> Self {
        let pair = Ed25519KeyPair::generate().unwrap();
        let mut holder = Self { mock: mock.clone(), pair, token: String::new(), proofs: AtomicU32::new(0) };
        holder.token = mock.token(&mock.key, json!({}), json!({"cnf": holder.cnf()}));
        holder
    }

    fn jwk(&self) -> Value {
        json!({"kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(self.pair.public_key())})
    }

    fn cnf(&self) -> Value {
        json!({"jkt": jwk::thumbprint(&self.jwk())})
    }

    fn proof(&self, changes: Value) -> String {
        let mut claims = json!({"jti": self.proofs.fetch_add(1, Ordering::SeqCst).to_string(), "htm": "POST",
            "htu": "https://api.example/shop/v1/pay", "iat": self.mock.now(), "ath": hash(&self.token)});
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let header = json!({"typ": "dpop+jwt", "alg": "EdDSA", "jwk": self.jwk()});
        let signed = [header, claims].map(|part| BASE64.encode(part.to_string())).join(".");
        format!("{signed}.{}", BASE64.encode(self.pair.sign(signed.as_bytes())))
    }

    async fn call(&self, api: &Verifier, changes: Value) -> String {
        outcome(api, "DPoP", &self.token, &[&self.proof(changes)]).await
    }
}

fn builder(mock: &Mock) -> Builder {
    mock.builder().without_revocation_feed().accept_dpop("https://API.example:443/shop/")
}

/// Through two layers, in a nested router.
async fn answer(api: &Verifier, scheme: &str, token: &str, proofs: &[&str]) -> http::Response<Body> {
    let layer = || api.layer().nested_at("/v1");
    let nested =
        Router::new().route("/pay", post(async || ()).route_layer(layer().require_scope("read"))).layer(layer());
    let request = Request::post("http://evil.example/v1/pay?sum=1").header("host", "evil.example");
    let request = request.header("authorization", format!("{scheme} {token}"));
    let request = proofs.iter().fold(request, |request, proof| request.header("dpop", *proof));
    Router::new().nest("/v1", nested).oneshot(request.body(Body::empty()).unwrap()).await.unwrap()
}

/// The status, and the first challenge's scheme and error.
async fn outcome(api: &Verifier, scheme: &str, token: &str, proofs: &[&str]) -> String {
    let response = answer(api, scheme, token, proofs).await;
    let challenge = response.headers().get("www-authenticate").map_or("", |value| value.to_str().unwrap());
    let words = challenge.split(' ').take(2).map(|word| word.trim_start_matches("error=").trim_matches(['"', ',']));
    format!("{} {}", response.status().as_u16(), words.collect::<Vec<_>>().join(" ")).trim_end().to_owned()
}

#[tokio::test]
async fn a_step_up_challenge_names_the_scheme_that_was_used() {
    let mock = Mock::start(None).await;
    let (api, ann) = (builder(&mock).build().await.unwrap(), Holder::new(&mock));
    let in_handler = post(async |token: AccessToken| token.require_authentication(Some("gold"), None));
    for route in [in_handler.route_layer(api.layer()), post(async || ()).route_layer(api.layer().require_acr("gold"))] {
        let request = Request::post("/v1/pay").header("authorization", format!("DPoP {}", ann.token));
        let request = request.header("dpop", ann.proof(json!({}))).body(Body::empty()).unwrap();
        let response = Router::new().route("/v1/pay", route).oneshot(request).await.unwrap();
        let challenge = response.headers()["www-authenticate"].to_str().unwrap();
        assert_eq!(response.status(), 401);
        assert!(challenge.starts_with(r#"DPoP error="insufficient_user_authentication""#), "{challenge}");
        assert!(challenge.contains(r#"acr_values="gold", algs="#), "{challenge}");
    }
}

#[tokio::test]
async fn every_part_of_a_proof_is_checked() {
    let mock = Mock::start(None).await;
    let (api, ann, now) = (builder(&mock).build().await.unwrap(), Holder::new(&mock), mock.now());
    for good in [json!({}), json!({"iat": now - 120}), json!({"nonce": "unasked"})] {
        assert_eq!(ann.call(&api, good).await, "200");
    }
    for bad in [
        json!({"htm": "GET"}),
        json!({"htu": "http://evil.example/v1/pay"}),
        json!({"htu": "https://evil.example/shop/v1/pay"}),
        json!({"htu": "https://api.example/shop/pay"}),
        json!({"ath": null}),
        json!({"ath": hash("another")}),
        json!({"iat": now - 121}),
        json!({"iat": now + 121, "nonce": "unasked"}),
        json!({"jti": "0"}),
    ] {
        assert_eq!(ann.call(&api, bad.clone()).await, BAD_PROOF, "{bad}");
    }
    let proof = ann.proof(json!({}));
    for proofs in [vec![], vec!["a.b"], vec![proof.as_str(); 2]] {
        assert_eq!(outcome(&api, "DPoP", &ann.token, &proofs).await, BAD_PROOF);
    }
    let thief = Holder { token: ann.token.clone(), ..Holder::new(&mock) };
    assert_eq!(thief.call(&api, json!({})).await, "401 DPoP invalid_token");
    assert_eq!(outcome(&api, "dpop", &ann.token, &[&proof]).await, "200");
}

#[tokio::test]
async fn a_token_passes_only_in_its_own_scheme() {
    let mock = Mock::start(None).await;
    let (either, strict) =
        (builder(&mock).build().await.unwrap(), builder(&mock).require_dpop().build().await.unwrap());
    let (plain, mut ann, bearer) = (mock.verifier().await, Holder::new(&mock), mock.good_token(&mock.key));
    assert_eq!(outcome(&either, "Bearer", &bearer, &[]).await, "200");
    assert_eq!(outcome(&strict, "Bearer", &bearer, &[]).await, "401 DPoP invalid_token");
    assert_eq!([ann.call(&strict, json!({})).await, ann.call(&plain, json!({})).await], ["200", "401 Bearer"]);
    for api in [&either, &plain] {
        assert_eq!(outcome(api, "Bearer", &ann.token, &[&ann.proof(json!({}))]).await, "401 Bearer invalid_token");
    }
    for (api, token) in [(&either, &ann.token), (&strict, &bearer)] {
        assert!(matches!(api.verify(token).await, Err(VerifyError::Binding { .. })));
    }
    let algs = r#"DPoP algs="ES256 ES384 RS256 PS256 EdDSA Ed25519""#;
    assert_eq!(answer(&either, "Basic", "x", &[]).await.headers()["www-authenticate"], format!("Bearer, {algs}"));
    assert_eq!(answer(&strict, "Basic", "x", &[]).await.headers()["www-authenticate"], algs);

    ann.token = "opaque".to_owned();
    let twice_bound = json!({"jkt": ann.cnf()["jkt"], "x5t#S256": "a certificate"});
    for (kind, cnf, expected) in [
        ("DPoP", ann.cnf(), ["200", "401 Bearer invalid_token"]),
        ("Bearer", Value::Null, ["401 DPoP invalid_token", "200"]),
        ("DPoP", Value::Null, ["401 DPoP invalid_token", "401 Bearer invalid_token"]),
        ("Bearer", json!({}), ["401 DPoP invalid_token", "401 Bearer invalid_token"]),
        ("Bearer", twice_bound, ["401 DPoP invalid_token", "401 Bearer invalid_token"]),
    ] {
        mock.answer(
            "/introspect",
            200,
            json!({"active": true, "aud": "orders", "scope": "read", "token_type": kind, "cnf": cnf}),
        );
        assert_eq!(
            [ann.call(&either, json!({})).await, outcome(&either, "Bearer", "opaque", &[]).await],
            expected,
            "{cnf}"
        );
    }
}

#[tokio::test]
async fn a_nonce_works_at_every_node_for_a_few_minutes() {
    let mock = Mock::start(None).await;
    let node = async |secret: [u8; 32]| builder(&mock).require_dpop_nonce(secret).build().await.unwrap();
    let (one, two, stranger, ann) = (node(SECRET).await, node(SECRET).await, node([6; 32]).await, Holder::new(&mock));
    let nonce_after = async |changes| {
        let response = answer(&one, "DPoP", &ann.token, &[&ann.proof(changes)]).await;
        (response.status().as_u16(), json!({"nonce": response.headers()["dpop-nonce"].to_str().unwrap(), "iat": 1}))
    };
    let (status, first) = nonce_after(json!({})).await;
    assert_eq!(status, 401);
    assert_eq!(ann.call(&two, first.clone()).await, "200");
    assert_eq!(ann.call(&stranger, first.clone()).await, "401 DPoP use_dpop_nonce");
    mock.clock.wall.advance(120);
    let (status, second) = nonce_after(first.clone()).await;
    mock.clock.wall.advance(120);
    assert_eq!((status, ann.call(&two, second).await.as_str()), (200, "200"));
    assert_eq!(ann.call(&two, first).await, "401 DPoP use_dpop_nonce");

    for (wrong, cause) in [
        (builder(&mock).require_dpop_nonce("short"), "32 bytes"),
        (builder(&mock).accept_dpop("http://api.example"), "https"),
        (builder(&mock).accept_dpop("https://api.example/?a"), "no query"),
        (mock.builder().require_dpop(), "accept_dpop"),
    ] {
        assert!(wrong.build().await.unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[tokio::test]
async fn trouble_with_the_shared_record_is_503() {
    let mock = Mock::start(None).await;
    let mut metadata = mock.metadata();
    metadata["tokenwheel_proofs_endpoint"] = format!("{}/proofs", mock.url).into();
    mock.answer(METADATA, 200, metadata);
    let (api, ann) = (builder(&mock).build().await.unwrap(), Holder::new(&mock));
    for (status, body, expected) in [
        (200, json!({"first_use": true}), "200"),
        (200, json!({"first_use": false}), BAD_PROOF),
        (200, json!({}), "503"),
        (401, json!({"error": "invalid_client"}), "503"),
        (503, Value::Null, "503"),
    ] {
        mock.answer("/proofs", status, body);
        assert_eq!(ann.call(&api, json!({})).await, expected);
    }
    let alone = builder(&mock).remember_proofs_in_process().build().await.unwrap();
    assert_eq!((ann.call(&alone, json!({})).await.as_str(), mock.calls("/proofs")), ("200", 5));
}

async fn our_client_calls_an_api_and_no_node_takes_a_proof_twice(backend: Backend) {
    let (w, listener) = (World::new(backend).await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("http://{}", listener.local_addr().unwrap());
    let node = async || w.builder().accept_dpop(&url).build().await.unwrap();
    let (nodes, with_nonces) = ([node().await, node().await], w.builder().accept_dpop(&url).require_dpop_nonce(SECRET));
    let whoami = post(async |token: AccessToken| token.subject().unwrap().to_owned());
    let routes = Router::new().route("/", whoami).layer(with_nonces.require_dpop().build().await.unwrap().layer());
    tokio::spawn(axum::serve(listener, routes).into_future());

    let folder = tempfile::tempdir().unwrap();
    let client = Client::new(Vault::open(folder.path().join("vault"), VaultKey::from_bytes([7; 32])).await.unwrap());
    for format in ["jwt", "opaque"] {
        let fields = json!({"type": "public", "access_token_format": format, "require_dpop_nonce": true});
        let (app, me) = (w.server.client(fields).await, client.account("me"));
        let provider = Provider::new(&format!("{}/oauth/token", w.server.url)).unwrap().client_id(&app.id).dpop();
        me.add_refresh_token(provider, w.server.mint(&app, "ann", "read").await.refresh_token()).await.unwrap();
        let http = client.api([&url]).unwrap().authenticated("me").unwrap();
        assert_eq!(http.post(&url).send().await.unwrap().text().await.unwrap(), "ann");

        let token = me.refresh().await.unwrap();
        let mut request = Request::new(()).into_parts().0;
        request.headers = me.headers(&Method::GET, &url, None).await.unwrap();
        assert_eq!(nodes[0].verify_request(&request).await.unwrap().subject(), Some("ann"));
        let replayed = nodes[1].verify_request(&request).await.unwrap_err();
        let refusal = nodes[1].refusal::<()>(&request, &replayed);
        assert!(refusal.headers()["www-authenticate"].to_str().unwrap().contains("used before"), "{replayed}");
        assert!(matches!(nodes[0].verify(token.secret()).await, Err(VerifyError::Binding { .. })));

        assert!(matches!(me.logout().await.unwrap(), Logout::Revoked));
        eventually("revoked", async || nodes[0].verify_request(&request).await.unwrap_err() == VerifyError::Revoked)
            .await;
    }
}

#[tokio::test]
async fn a_proof_does_not_pass_at_a_path_that_only_resolves_to_its_own() {
    let mock = Mock::start(None).await;
    let (api, ann) = (builder(&mock).build().await.unwrap(), Holder::new(&mock));
    let router: Router = Router::new().fallback(async || ()).layer(api.layer());
    for (path, status) in [
        ("/v1/pay", 200),
        ("/admin/../v1/pay", 401),
        ("/admin/%2E%2e/v1/pay", 401),
        ("/admin/.%2e/v1/pay", 401),
        ("/v1/./pay", 401),
        ("/v1\\pay", 401),
    ] {
        let request = Request::post(path).header("authorization", format!("DPoP {}", ann.token));
        let request = request.header("dpop", ann.proof(json!({}))).body(Body::empty()).unwrap();
        assert_eq!(router.clone().oneshot(request).await.unwrap().status().as_u16(), status, "{path}");
    }
}
