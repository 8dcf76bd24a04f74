//! The JSON-RPC methods that the snap needs to onboard, and a signing route that no wallet can use.

use std::collections::HashMap;
use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::{Value, json};
use tokenwheel_verifier::{AccessToken, Verifier};

/// Mark it `privileged` in Tokenwheel.
const SIGN_SCOPE: &str = "sign";

pub struct Custodian {
    pub verifier: Verifier,
    /// By user id.
    pub accounts: HashMap<String, Vec<Account>>,
    /// Stands in for the accounts' own keys, so its signatures mean nothing on a chain.
    pub signer: Ed25519KeyPair,
}

#[derive(Deserialize)]
pub struct Account {
    /// With its EIP-55 checksum, which the snap needs.
    address: String,
    name: String,
}

impl Custodian {
    /// Users type a token's accounts themselves, so that list only narrows what they own.
    fn accounts_for(&self, token: &AccessToken) -> Vec<&Account> {
        let owned = token.session_id().and(token.subject()).and_then(|user| self.accounts.get(user));
        let is_chosen = |account: &&Account| {
            token.accounts().is_none_or(|chosen| chosen.iter().any(|one| one.eq_ignore_ascii_case(&account.address)))
        };
        owned.into_iter().flatten().filter(is_chosen).collect()
    }
}

pub fn routes(custodian: Custodian) -> Router {
    Router::new()
        .route("/v1/json-rpc", post(json_rpc))
        .route("/v3/json-rpc", post(json_rpc))
        .layer(middleware::from_fn(allow_any_origin))
        .route("/sign", post(sign).route_layer(custodian.verifier.layer()))
        .with_state(Arc::new(custodian))
}

/// Calls the verifier itself, because the snap reads every answer as JSON-RPC, refusals too.
async fn json_rpc(State(custodian): State<Arc<Custodian>>, headers: HeaderMap, body: Bytes) -> Response {
    let call: Value = serde_json::from_slice(&body).unwrap_or_default();
    let success = |result: Value| Json(json!({"jsonrpc": "2.0", "id": call["id"], "result": result}));
    let failure = |code: i32, message: &str| {
        Json(json!({"jsonrpc": "2.0", "id": call["id"], "error": {"code": code, "message": message}}))
    };
    let token = match custodian.verifier.verify_headers(&headers).await {
        Ok(token) => token,
        Err(error) => {
            let (head, _) = error.to_response::<Body>().into_parts();
            return (head, failure(-32000, &error.to_string())).into_response();
        }
    };
    match call["method"].as_str() {
        Some("custodian_listAccounts") => {
            let view = |account: &Account| json!({"address": account.address, "name": account.name, "tags": []});
            success(custodian.accounts_for(&token).into_iter().map(view).collect())
        }
        Some("custodian_listAccountChainIds") => success(json!(["0x1"])),
        Some(_) => failure(-32601, "this example does not have that method"),
        None => failure(-32600, "the body is not a JSON-RPC request"),
    }
    .into_response()
}

#[derive(Deserialize)]
struct SignRequest {
    address: String,
    message: String,
}

async fn sign(
    State(custodian): State<Arc<Custodian>>,
    token: AccessToken,
    Json(request): Json<SignRequest>,
) -> Response {
    let refuse = |cause: &str| (StatusCode::FORBIDDEN, Json(json!({"message": cause}))).into_response();
    // This holds even if nobody marked the scope as privileged.
    if token.is_wallet() {
        return refuse("a wallet's token cannot sign");
    }
    if let Err(error) = token.require_scope(SIGN_SCOPE) {
        return error.to_response();
    }
    if !custodian.accounts_for(&token).iter().any(|account| account.address.eq_ignore_ascii_case(&request.address)) {
        return refuse("this token is not for that account");
    }
    Json(json!({
        "signature": BASE64_STANDARD.encode(custodian.signer.sign(request.message.as_bytes())),
        "public_key": BASE64_STANDARD.encode(custodian.signer.public_key()),
    }))
    .into_response()
}

/// A snap runs in a sandboxed frame, whose origin is `null`. These routes read no cookie.
async fn allow_any_origin(request: Request, next: Next) -> Response {
    let mut response = if request.method() == Method::OPTIONS {
        (StatusCode::NO_CONTENT, [(header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type")])
            .into_response()
    } else {
        next.run(request).await
    };
    response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    response
}
