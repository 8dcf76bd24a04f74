//! Protected resource metadata, and the challenges that point to it.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::routing::get;
use http::Request;
use serde_json::{Value, json};
use tokenwheel_verifier::{AccessToken, Verifier};
use tower::ServiceExt;

use crate::mock::Mock;

#[tokio::test]
async fn a_refusal_leads_to_the_document() {
    const PATH: &str = "/.well-known/oauth-protected-resource";
    let mock = Mock::start(None).await;
    let builder =
        |audience| Verifier::builder(&mock.url, audience).without_revocation_feed().resource_metadata("read write");
    let verifier = builder("https://api.example/mcp").build().await.unwrap();
    let metadata = verifier.resource_metadata().unwrap();
    let app = Router::new()
        .route("/mcp", get(async |token: AccessToken| token.require_scope("write")))
        .route_layer(verifier.layer().require_scope("read"))
        .route(metadata.path(), get(metadata.clone()));
    let call = async |path: &str, authorization: &str| {
        let request = Request::get(path).header("authorization", authorization).header("host", "evil.example");
        app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap()
    };

    let pointer = format!(r#"resource_metadata="https://api.example{PATH}/mcp""#);
    assert_eq!(call("/mcp", "").await.headers()["www-authenticate"], format!(r#"Bearer scope="read", {pointer}"#));
    let token = mock.token(&mock.key, json!({}), json!({"aud": "https://api.example/mcp"}));
    let by_handler = call("/mcp", &format!("Bearer {token}")).await;
    let challenge = by_handler.headers()["www-authenticate"].to_str().unwrap();
    assert!(by_handler.status() == 403 && challenge.ends_with(&format!(r#"scope="write", {pointer}"#)), "{challenge}");

    let (head, body) = call(&format!("{PATH}/mcp"), "").await.into_parts();
    assert_eq!(
        [&head.headers["content-type"], &head.headers["access-control-allow-origin"]],
        ["application/json", "*"]
    );
    assert_eq!(
        serde_json::from_slice::<Value>(&to_bytes(body, 9999).await.unwrap()).unwrap(),
        json!({"resource": "https://api.example/mcp", "authorization_servers": [mock.url],
            "scopes_supported": ["read", "write"], "bearer_methods_supported": ["header"]})
    );

    let at_root =
        builder("https://api.example/").accept_dpop("https://api.example").require_dpop().build().await.unwrap();
    let metadata = at_root.resource_metadata().unwrap();
    assert!(metadata.path() == PATH && metadata.json().contains(r#""dpop_bound_access_tokens_required":true"#));
    for audience in ["orders", "http://api.example", "https://api.example/#a"] {
        assert!(builder(audience).build().await.unwrap_err().to_string().contains("the audience"), "{audience}");
    }
}
