//! What the server publishes about itself: metadata (RFC 8414, OpenID Connect Discovery) and public keys (RFC 7517).

use axum::extract::State;
use axum::http::{HeaderName, header};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};
use strum::VariantNames;
use tokenwheel_core::claims::GROUPS;
use tokenwheel_core::client::GrantType;
use tokenwheel_core::keys::{SigningAlgorithm, SigningKey};
use tokenwheel_core::methods::{ONE_STEP, TWO_STEP};
use tokenwheel_core::openid::STANDARD_SCOPES;
use tokenwheel_jose::algorithm;
use tokenwheel_service::{App, OAuthError};

use super::{device_authorization, dpop, pushed_request, userinfo};

const ROUTE: &str = "/.well-known/oauth-authorization-server";
const OPENID_ROUTE: &str = "/.well-known/openid-configuration";

const CACHE_BRIEFLY: [(HeaderName, &str); 1] = [(header::CACHE_CONTROL, "public, max-age=300")];

pub(super) fn routes(app: &App) -> Router<App> {
    let routes =
        Router::new().without_v07_checks().route(ROUTE, get(metadata)).route(OPENID_ROUTE, get(openid_metadata));
    // RFC 8414 §3.1: an issuer's path follows the well-known name.
    match app.issuer.path_prefix() {
        "" => routes,
        prefix => routes.route(&format!("{ROUTE}{prefix}"), get(metadata)),
    }
}

async fn metadata(State(app): State<App>) -> impl IntoResponse {
    (CACHE_BRIEFLY, Json(document(&app)))
}

/// Only this one lists scopes: OAuth clients that find such a list tend to ask for all of it.
async fn openid_metadata(State(app): State<App>) -> impl IntoResponse {
    let mut metadata = document(&app);
    let about_user = STANDARD_SCOPES.iter().flat_map(|scope| scope.claims);
    let claims =
        ["iss", "sub", "aud", "exp", "iat", "auth_time", "acr", "amr", "nonce", "sid", GROUPS].iter().chain(about_user);
    metadata["claims_supported"] = claims.copied().collect();
    metadata["scopes_supported"] = STANDARD_SCOPES.iter().map(|scope| scope.name).chain([GROUPS]).collect();
    (CACHE_BRIEFLY, Json(metadata))
}

fn document(app: &App) -> Value {
    let issuer = &app.issuer;
    let confidential = ["client_secret_basic", "client_secret_post", "private_key_jwt"];
    let any_client = [confidential.as_slice(), &["none"]].concat();
    let mut metadata = json!({
        "issuer": issuer.as_str(),
        "authorization_endpoint": issuer.endpoint("/oauth/authorize"),
        "token_endpoint": issuer.endpoint("/oauth/token"),
        "introspection_endpoint": issuer.endpoint("/oauth/introspect"),
        "revocation_endpoint": issuer.endpoint("/oauth/revoke"),
        "userinfo_endpoint": issuer.endpoint(userinfo::ROUTE),
        "pushed_authorization_request_endpoint": issuer.endpoint(pushed_request::ROUTE),
        "device_authorization_endpoint": issuer.endpoint(device_authorization::ROUTE),
        "end_session_endpoint": issuer.endpoint(crate::logout::ROUTE),
        "tokenwheel_proofs_endpoint": issuer.endpoint(dpop::PROOFS_ROUTE),
        "jwks_uri": issuer.endpoint("/oauth/jwks"),
        "tokenwheel_revocations_endpoint": issuer.endpoint(super::feed::ROUTE),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post"],
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        "grant_types_supported": GrantType::VARIANTS,
        "acr_values_supported": [ONE_STEP, TWO_STEP],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": [SigningAlgorithm::Rs256, SigningAlgorithm::Es256, SigningAlgorithm::EdDsa],
        "prompt_values_supported": ["none", "login", "consent", "select_account"],
        // Discovery §3 makes this true when it is left out. Pushed requests work regardless (RFC 9126 §5).
        "request_uri_parameter_supported": false,
        "dpop_signing_alg_values_supported": algorithm::NAMES,
        "token_endpoint_auth_signing_alg_values_supported": algorithm::NAMES,
        "revocation_endpoint_auth_signing_alg_values_supported": algorithm::NAMES,
        "introspection_endpoint_auth_signing_alg_values_supported": algorithm::NAMES,
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": any_client,
        "revocation_endpoint_auth_methods_supported": any_client,
        "introspection_endpoint_auth_methods_supported": confidential,
        "authorization_response_iss_parameter_supported": true,
    });
    crate::registration::advertise(app, &mut metadata);
    metadata
}

pub(super) async fn jwks(State(app): State<App>) -> Result<impl IntoResponse, OAuthError> {
    let mut keys: Vec<Value> = app.store.catalog().await?.keys.signing_keys().iter().map(SigningKey::jwk).collect();
    // Some libraries try the keys in order for an RS256 token, and fail at the first of another type.
    keys.sort_by_key(|key| key["kty"] != "RSA");
    Ok((CACHE_BRIEFLY, Json(json!({"keys": keys}))))
}
