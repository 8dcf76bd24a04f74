//! Pushed authorization requests (RFC 9126 §2).

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;

use super::client_auth::{authenticate, check_enabled};
use super::dpop::proven_key;
use super::error::ErrorCode::InvalidRequest;
use super::error::OAuthError;
use super::request::OAuthRequest;
use crate::http::uncached_json;
use crate::pages::{PushedRequest, UnfinishedLogins};

pub(super) const ROUTE: &str = "/oauth/par";

pub(super) async fn push(request: OAuthRequest) -> Result<Response, OAuthError> {
    let OAuthRequest { app, catalog, now, address, .. } = &request;
    let client = authenticate(&request).await?;
    check_enabled(&client)?;
    // RFC 9126 §2.1.
    if request.params.get("request_uri").is_some() {
        return Err(InvalidRequest.because("a pushed request cannot hold a request_uri"));
    }
    let mut params = request.params.clone();
    params.default_to("client_id", &client.id);
    PushedRequest::check(app, catalog, &client, &params)?;
    // Anybody can speak for a public client.
    if client.settings.is_public()
        && let Err(wait) = UnfinishedLogins::of(catalog, *address).begin(app).await?
    {
        return Err(OAuthError::throttled(UnfinishedLogins::TOO_MANY, wait));
    }
    // RFC 9449 §10.1.
    if let Some(key) = proven_key(&request, &client, None).await? {
        params.default_to("dpop_jkt", &key);
        if params.get("dpop_jkt") != Some(&key) {
            return Err(InvalidRequest.because("dpop_jkt is not the thumbprint of the DPoP proof's key"));
        }
    }
    let request_uri = PushedRequest::store(app, &client, &params, *now).await?;
    Ok(uncached_json(
        StatusCode::CREATED,
        &json!({"request_uri": request_uri, "expires_in": PushedRequest::OPEN_WITHIN_SECONDS}),
    ))
}
