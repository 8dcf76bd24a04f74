//! The layer and the extractor, in axum.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::routing::get;
use http::Request;
use tokenwheel_testkit::Backend;
use tokenwheel_verifier::AccessToken;
use tower::ServiceExt;

use crate::world::World;

#[tokio::test]
async fn answers_follow_rfc_6750() {
    let w = World::new(Backend::Sqlite).await;
    let verifier = w.verifier().await;
    let whoami = || get(async |token: AccessToken| token.subject().unwrap().to_owned());
    let app = Router::new()
        .route("/read", whoami().route_layer(verifier.layer().require_scope("read")))
        .route("/write", whoami().route_layer(verifier.layer().require_scope("write").require_scope("read")))
        .route("/forgotten", whoami());
    let call = async |path: &str, authorization: &[&str]| {
        let request = authorization
            .iter()
            .fold(Request::get(path), |request, value| request.header("authorization", value.as_bytes()));
        let (head, body) = app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap().into_parts();
        let header = head.headers.get("www-authenticate").or(head.headers.get("retry-after"));
        let body = String::from_utf8(to_bytes(body, 1000).await.unwrap().to_vec()).unwrap();
        format!("{} {}{body}", head.status.as_u16(), header.map_or("", |value| value.to_str().unwrap()))
    };
    let bearer = format!("bearer {}", w.server.mint(&w.app, "ann", "read").await.access_token());

    assert_eq!(call("/read", &[&bearer]).await, "200 ann");
    assert_eq!(call("/read", &[]).await, "401 Bearer");
    assert_eq!(call("/read", &["Basic YTpi"]).await, "401 Bearer");
    assert!(call("/read", &["Bearer é"]).await.starts_with(r#"401 Bearer error="invalid_token""#));
    assert!(call("/read", &[&bearer, &bearer]).await.starts_with(r#"400 Bearer error="invalid_request""#));
    assert_eq!(
        call("/write", &[&bearer]).await,
        r#"403 Bearer error="insufficient_scope", error_description="the access token lacks a required scope", scope="write read""#
    );
    assert!(call("/forgotten", &[&bearer]).await.starts_with("500 "));
    w.server.server.shutdown().await;
    w.clock.elapse(31);
    assert_eq!(call("/read", &[&bearer]).await, "503 1");
    w.server.clock.advance(905);
    assert_eq!(
        call("/read", &[&bearer]).await,
        r#"401 Bearer error="invalid_token", error_description="the access token has expired""#
    );
}
