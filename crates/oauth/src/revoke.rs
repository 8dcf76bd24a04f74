//! Token revocation (RFC 7009).

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokenwheel_core::client::Client;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::{ErrorCode, OAuthError};
use tokenwheel_store::SessionFilter;

use super::client_auth::{authenticate_holder, session_of};
use super::grants::refresh_token::read_token;
use super::introspect::use_access_token;
use super::request::OAuthRequest;

/// A refresh token of any generation ends its session. An access token ends only itself.
pub async fn revoke(request: OAuthRequest) -> Result<Response, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = &request;
    let token = request.required("token")?;
    let access = app.decode_access_token(&catalog.keys, token).await?.ok();
    let refresh = if access.is_some() { None } else { read_token(&request, token).await? };
    let client = authenticate_holder(&request, refresh).await?;

    if let Some(refresh) = refresh {
        if let Some(session) = session_of(&request, refresh).await? {
            check_owner(&client, &session.client_id)?;
            // RFC 7009 §2.1 asks for no DPoP proof, and libraries send none. Refusing them would leave the token alive.
            let one = SessionFilter { session_id: Some(session.id), ..SessionFilter::default() };
            app.store.revoke_sessions(one, EndReason::Logout, *now).await?;
        }
    } else if let Some(claims) = access {
        check_owner(&client, &claims.client_id)?;
        app.store.revoke_access_token(&claims.jti, Timestamp::from_seconds(claims.exp), *now).await?;
        // Under `until-used`, showing it here counts as its use.
        let _revoked = use_access_token(app, catalog, claims).await?;
    }
    // RFC 7009 §2.2: an invalid token is no error, since it is as dead as a revoked one.
    Ok(uncached_json(StatusCode::OK, &json!({})))
}

/// RFC 7009 §2.1.
fn check_owner(client: &Client, owner: &str) -> Result<(), OAuthError> {
    if client.id == owner {
        Ok(())
    } else {
        Err(ErrorCode::UnauthorizedClient.because("the token was issued to another client"))
    }
}
