//! `/cardholders/access`: an institution's own API asks whether a session may manage a cardholder.

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokenwheel_oauth::{OAuthRequest, authenticate, check_enabled};
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::{ErrorCode, OAuthError};
use tokenwheel_store::ManagedFilter;

use super::agent::{Agent, session_of};

/// Who may ask, and how, is as at the introspection endpoint (RFC 7662 §2.1).
pub(super) async fn check(request: OAuthRequest) -> Result<Response, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = &request;
    let caller = authenticate(&request).await?;
    if caller.settings.is_public() {
        return Err(ErrorCode::InvalidClient.because("only a confidential client may ask"));
    }
    check_enabled(&caller)?;
    let (token, id) = (request.required("token")?, request.required("cardholder_id")?);
    let id: u64 = id.parse().map_err(|_| ErrorCode::InvalidRequest.because("cardholder_id must be a whole number"))?;

    let answer = |allowed: bool| uncached_json(StatusCode::OK, &json!({"allowed": allowed}));
    let Some(claims) = session_of(&catalog.keys, token) else { return Ok(answer(false)) };
    match Agent::of(app, catalog, claims, *now).await {
        Ok(agent) if caller.settings.resource_server || caller.id == agent.client.id => {
            Ok(answer(app.store.managed_user(&agent.manager(), &ManagedFilter::by_id(id)).await?.is_some()))
        }
        Err(refusal) if refusal.is_our_trouble() => {
            Err(ErrorCode::TemporarilyUnavailable.because("the server cannot answer right now: try again"))
        }
        _ => Ok(answer(false)),
    }
}
