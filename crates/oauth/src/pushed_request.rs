//! Pushed authorization requests (RFC 9126 §2).

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokenwheel_service::ErrorCode::InvalidRequest;
use tokenwheel_service::OAuthError;
use tokenwheel_service::http::uncached_json;

use super::client_auth::{authenticate_for_login, check_enabled};
use super::dpop::proven_key;
use super::request::OAuthRequest;
use crate::authorization::{PushedRequest, UnfinishedLogins};

pub(super) const ROUTE: &str = "/oauth/par";

pub(super) async fn push(mut request: OAuthRequest) -> Result<Response, OAuthError> {
    let client = authenticate_for_login(&mut request).await?;
    let OAuthRequest { app, catalog, now, address, .. } = &request;
    check_enabled(&client)?;
    // RFC 9126 §2.1.
    if request.params.get("request_uri").is_some() {
        return Err(InvalidRequest.because("a pushed request cannot hold a request_uri"));
    }
    let mut params = request.params.clone();
    params.default_to("client_id", &client.id);
    PushedRequest::check(app, catalog, &client, &params)?;
    if client.settings.is_open_to_strangers()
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
    let request_uri = PushedRequest::store(app, catalog, &client, &params, *now).await?;
    Ok(uncached_json(
        StatusCode::CREATED,
        &json!({"request_uri": request_uri, "expires_in": PushedRequest::OPEN_WITHIN_SECONDS}),
    ))
}
