//! Routes that demand a stronger or more recent sign-in (RFC 9470).

use std::time::{Duration, UNIX_EPOCH};

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use http::Request;
use serde_json::json;
use tokenwheel_verifier::VerifierLayer;
use tower::ServiceExt;

use crate::mock::Mock;

const FIVE_MINUTES: Duration = Duration::from_secs(300);
const REFUSED: &str = r#"401 Bearer error="insufficient_user_authentication", error_description="the user must sign in again, more strongly or more recently""#;

/// The status and the challenge.
async fn call(layer: &VerifierLayer, token: &str) -> String {
    let app = Router::new().route("/", get(async || ()).route_layer(layer.clone()));
    let request = Request::get("/").header("authorization", format!("Bearer {token}"));
    let response = app.oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
    let challenge = response.headers().get("www-authenticate").map_or("", |value| value.to_str().unwrap());
    format!("{} {challenge}", response.status().as_u16()).trim_end().to_owned()
}

#[tokio::test]
async fn another_servers_jwts_and_opaque_tokens_are_judged_alike() {
    let mock = Mock::start(None).await;
    let (verifier, now) = (mock.verifier().await, mock.now());
    let layer = verifier.layer().require_acr(" gold\tsilver").require_max_age(FIVE_MINUTES);
    let refused = format!(r#"{REFUSED}, acr_values="gold silver", max_age="300""#);
    for (mut claims, expected) in [
        (json!({"acr": "gold", "auth_time": now}), "200"),
        (json!({"acr": "silver", "auth_time": now - 304, "amr": "pwd"}), "200"),
        (json!({"acr": "gold", "auth_time": now + 60}), "200"),
        (json!({"acr": "gold", "auth_time": now - 306}), &refused),
        (json!({"acr": "gold", "auth_time": now * 1000}), &refused),
        (json!({"acr": "gold", "auth_time": now.to_string()}), &refused),
        (json!({"acr": "gold", "iat": now}), &refused),
        (json!({"acr": "Gold", "auth_time": now}), &refused),
        (json!({"acr": "gold silver", "auth_time": now}), &refused),
        (json!({"acr": ["gold"], "auth_time": now}), &refused),
        (json!({}), &refused),
    ] {
        let jwt = mock.token(&mock.key, json!({}), claims.clone());
        (claims["active"], claims["aud"]) = (true.into(), "orders".into());
        mock.answer("/introspect", 200, claims.clone());
        for token in [&jwt, "opaque"] {
            assert_eq!(call(&layer, token).await, expected, "{claims}");
            assert_eq!(call(&verifier.layer(), token).await, "200", "no other route minds {claims}");
        }
    }
}

#[tokio::test]
async fn a_sign_in_ages_and_each_demand_only_narrows() {
    let mock = Mock::start(None).await;
    let (verifier, now) = (mock.verifier().await, mock.now());
    let jwt = mock.token(&mock.key, json!({}), json!({"acr": "silver", "amr": ["pwd", "otp"], "auth_time": now}));
    let token = verifier.verify(&jwt).await.unwrap();
    assert_eq!((token.acr(), token.amr().collect()), (Some("silver"), vec!["pwd", "otp"]));
    assert_eq!(token.auth_time(), Some(UNIX_EPOCH + Duration::from_secs(now.unsigned_abs())));

    let recent = verifier.layer().require_max_age(FIVE_MINUTES).require_max_age(Duration::MAX);
    assert_eq!(call(&recent, &jwt).await, "200");
    mock.clock.wall.advance(306);
    assert_eq!(call(&recent, &jwt).await, format!(r#"{REFUSED}, max_age="300""#));
    assert!(call(&recent.clone().require_scope("pay"), &jwt).await.starts_with("403"));
    assert!(!call(&recent, "a.b.c").await.contains("max_age"), "a stranger learns nothing of the demand");

    let both = verifier.layer().require_acr("gold silver").require_acr("bronze gold");
    assert_eq!(call(&both, &jwt).await, format!(r#"{REFUSED}, acr_values="gold""#));
    assert_eq!(call(&verifier.layer().require_acr(""), &jwt).await, REFUSED);
}
