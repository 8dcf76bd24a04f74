//! DPoP proofs (RFC 9449): their nonces, and the record that makes each single-use on all nodes.

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokenwheel_core::client::Client;
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::same_secret;
use tokenwheel_jose::Jws;
use tokenwheel_jose::dpop::{Proof, REMEMBERED_SECONDS, Target};
use tokenwheel_service::ErrorCode::{InvalidDpopProof, UnauthorizedClient};
use tokenwheel_service::OAuthError;
use tokenwheel_service::http::uncached_json;

use super::client_auth::{authenticate, check_enabled};
use super::request::OAuthRequest;

pub(super) const PROOFS_ROUTE: &str = "/oauth/proofs";

/// A nonce's age in seconds. It is negative if a node with a faster clock made it.
const NONCE_AGES: std::ops::RangeInclusive<i64> = -120..=300;

/// The thumbprint of the key that this request proves, if it has a `DPoP` header.
///
/// This stores the proof's id, so check the grant or token first: a stranger should not cause writes.
pub(super) async fn proven_key(
    request: &OAuthRequest,
    client: &Client,
    access_token: Option<&str>,
) -> Result<Option<String>, OAuthError> {
    let mut headers = request.headers.get_all("dpop").iter();
    let Some(header) = headers.next() else { return Ok(None) };
    // RFC 9449 §4.3.
    if headers.next().is_some() {
        return Err(InvalidDpopProof.because("the request has more than one DPoP header"));
    }
    let target = Target {
        method: request.method.as_str(),
        url: &request.url(),
        access_token,
        now_seconds: request.now.seconds(),
    };
    let text = header.to_str().unwrap_or_default();
    let proof = Proof::check(text, target).map_err(|cause| InvalidDpopProof.because(cause))?;
    if let Some(fault) =
        Jws::split(text).and_then(|jws| request.app.profiles.of(client).rules.fault_in(&jws, request.now))
    {
        return Err(InvalidDpopProof.because(format!("the DPoP proof {fault}")));
    }
    if let Some(cause) = wants_nonce(request, client, &proof) {
        return Err(OAuthError::use_dpop_nonce(cause, nonce(request, request.now.seconds())));
    }
    // RFC 9449 §11.1.
    if !Box::pin(first_use(request, "dpop proof", &proof.replay_id())).await? {
        return Err(InvalidDpopProof.because("the DPoP proof has been used before: make a new one for each request"));
    }
    Ok(Some(proof.thumbprint))
}

/// A nonce stands in for `iat`, so a client whose clock is wrong gets one, not a refusal (RFC 9449 §11.1).
fn wants_nonce(request: &OAuthRequest, client: &Client, proof: &Proof) -> Option<&'static str> {
    let now = request.now.seconds();
    let Some(sent) = &proof.nonce else {
        if client.settings.require_dpop_nonce {
            return Some("the DPoP proof needs the nonce in the DPoP-Nonce header");
        }
        return (!proof.is_fresh(now))
            .then_some("the DPoP proof's iat is far from the server's time, so it needs a nonce");
    };
    let made_at = sent.split_once('.').and_then(|(made_at, _)| made_at.parse::<i64>().ok());
    let is_current =
        |made_at: i64| NONCE_AGES.contains(&now.saturating_sub(made_at)) && same_secret(sent, &nonce(request, made_at));
    (!made_at.is_some_and(is_current)).then_some("the DPoP proof's nonce is not a current one")
}

/// Any node can check it, and none stores it.
fn nonce(request: &OAuthRequest, made_at: i64) -> String {
    let mac = request.catalog.keys.fingerprint("dpop nonce", &made_at.to_string());
    format!("{made_at}.{}", base64url(&mac.0[..16]))
}

/// Lets the nodes of an API share one record of the proofs that they have seen.
pub(super) async fn note_proof(request: OAuthRequest) -> Result<Response, OAuthError> {
    let api = authenticate(&request).await?;
    check_enabled(&api)?;
    if !api.settings.resource_server {
        return Err(UnauthorizedClient.because("only a client with resource_server may note proofs"));
    }
    // By caller, so that a gateway and the API behind it can each check the same proof.
    let id = format!("{}\n{}", api.id, request.required("proof_id")?);
    Ok(uncached_json(StatusCode::OK, &json!({"first_use": first_use(&request, "dpop proof at an API", &id).await?})))
}

async fn first_use(request: &OAuthRequest, kind: &'static str, id: &str) -> Result<bool, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = request;
    Ok(app.store.first_use(catalog.keys.fingerprint(kind, id), REMEMBERED_SECONDS, *now).await?)
}
