//! Metadata, keys, and where routes are.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Reply, TestServer, on_both_stores};

use crate::api::logged_in;

on_both_stores!(
    the_metadata_leads_to_keys_that_verify_tokens,
    an_issuer_with_a_path_works_stripped_or_not,
    metrics_need_the_admin_token_or_the_admin_listener
);

const METADATA: &str = "/.well-known/oauth-authorization-server";

async fn the_metadata_leads_to_keys_that_verify_tokens(backend: Backend) {
    let server = TestServer::start(backend).await;
    let metadata = server.get(METADATA).await;
    assert_eq!(metadata.text("token_endpoint"), format!("{}/oauth/token", server.url));
    assert_eq!(metadata.json["code_challenge_methods_supported"], json!(["S256"]));
    let published = Reply::to(server.http.get(metadata.text("jwks_uri"))).await;
    assert!(!published.body.contains(r#""d":"#), "a private key is published");
    let keys: JwkSet = serde_json::from_value(published.json).unwrap();
    for algorithm in ["ES256", "RS256", "EdDSA"] {
        let tokens = server.mint(&server.client(json!({"access_token_alg": algorithm})).await, "ann", "read").await;
        let kid = jsonwebtoken::decode_header(tokens.access_token()).unwrap().kid.unwrap();
        let key = DecodingKey::from_jwk(keys.find(&kid).unwrap()).unwrap();
        let mut validation = Validation::new(algorithm.parse().unwrap());
        validation.set_issuer(&[metadata.text("issuer")]);
        validation.set_audience(&[&server.url]);
        assert_eq!(
            jsonwebtoken::decode::<Value>(tokens.access_token(), &key, &validation).unwrap().claims["sub"],
            "ann"
        );
    }
}

async fn an_issuer_with_a_path_works_stripped_or_not(backend: Backend) {
    // The second also starts routes of our own.
    for path in ["/id/v1", "/oauth"] {
        let issuer = format!("https://example.com{path}");
        let server = TestServer::start_with(backend, |settings| settings.issuer = issuer.parse().ok()).await;
        for route in [format!("{METADATA}{path}"), format!("{path}{METADATA}"), METADATA.to_owned()] {
            assert_eq!(server.get(&route).await.text("token_endpoint"), format!("{issuer}/oauth/token"));
        }
        let app = server.client(json!({})).await;
        let tokens = server.mint(&app, "ann", "read").await;
        for prefix in [path, ""] {
            let request = app.form(&format!("{prefix}/oauth/introspect"), &[("token", tokens.access_token())]);
            assert_eq!(Reply::to(request).await.text("iss"), issuer);
            server.get(&format!("{prefix}/nowhere")).await.assert_problem(404, "no such route");
        }
    }
}

async fn metrics_need_the_admin_token_or_the_admin_listener(backend: Backend) {
    let (shared, app, first) = logged_in(backend, json!({})).await;
    app.refresh(first.refresh_token()).await.ok();
    shared.get("/metrics").await.assert_problem(401, "admin token");
    let metrics = Reply::to(shared.request(Method::GET, "/metrics").bearer_auth(ADMIN_TOKEN)).await;
    assert!(metrics.body.contains(r#"tokenwheel_token_requests_total{outcome="refresh"} 1"#), "{}", metrics.body);

    let split = TestServer::start_with(backend, |settings| settings.admin_listen = Some(settings.listen)).await;
    for path in ["/metrics", "/admin/v1/clients"] {
        Reply::to(split.request(Method::GET, path).bearer_auth(ADMIN_TOKEN)).await.assert_problem(404, "listener");
    }
    for (path, status) in [("/metrics", 200), ("/health/ready", 200), ("/admin/v1/clients", 401), ("/oauth/jwks", 404)]
    {
        let reply = Reply::to(split.http.get(format!("http://{}{path}", split.server.admin_address()))).await;
        assert_eq!(reply.status, status, "{path}");
    }
    split.client(json!({})).await;
}
