//! What the server publishes about itself: metadata (RFC 8414) and public keys (RFC 7517).

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderName, header};
use axum::response::IntoResponse;
use serde_json::{Value, json};
use strum::VariantNames;
use tokenwheel_core::client::GrantType;
use tokenwheel_core::keys::SigningKey;

use super::error::OAuthError;
use crate::app::App;

pub(super) const ROUTE: &str = "/.well-known/oauth-authorization-server";

const CACHE_BRIEFLY: [(HeaderName, &str); 1] = [(header::CACHE_CONTROL, "public, max-age=300")];

pub(super) async fn metadata(State(app): State<App>) -> impl IntoResponse {
    let issuer = &app.issuer;
    let with_secret = ["client_secret_basic", "client_secret_post"];
    let any_client = [with_secret.as_slice(), &["none"]].concat();
    let metadata = json!({
        "issuer": issuer.as_str(),
        "authorization_endpoint": issuer.endpoint("/oauth/authorize"),
        "token_endpoint": issuer.endpoint("/oauth/token"),
        "introspection_endpoint": issuer.endpoint("/oauth/introspect"),
        "revocation_endpoint": issuer.endpoint("/oauth/revoke"),
        "jwks_uri": issuer.endpoint("/oauth/jwks"),
        "tokenwheel_revocations_endpoint": issuer.endpoint(super::feed::ROUTE),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": GrantType::VARIANTS,
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": any_client,
        "revocation_endpoint_auth_methods_supported": any_client,
        "introspection_endpoint_auth_methods_supported": with_secret,
        "authorization_response_iss_parameter_supported": true,
    });
    (CACHE_BRIEFLY, Json(metadata))
}

pub(super) async fn jwks(State(app): State<App>) -> Result<impl IntoResponse, OAuthError> {
    let keys: Vec<Value> = app.store.catalog().await?.keys.signing_keys().iter().map(SigningKey::jwk).collect();
    Ok((CACHE_BRIEFLY, Json(json!({"keys": keys}))))
}
