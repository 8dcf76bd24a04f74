//! Token introspection (RFC 7662).

use axum::http::StatusCode;
use axum::response::Response;
use futures_util::future::BoxFuture;
use serde::Serialize;
use serde_json::json;
use tokenwheel_core::access::{self, Inactive};
use tokenwheel_core::audience::is_same_resource;
use tokenwheel_core::client::{Client, ClientSettings};
use tokenwheel_core::session::Session;
use tokenwheel_core::token::{AccessClaims, RefreshToken, TokenError};
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::{App, ErrorCode, OAuthError};
use tokenwheel_store::{Catalog, StoreError};

use super::client_auth::{authenticate, check_enabled};
use super::grants::refresh_token::find_imported;
use super::request::OAuthRequest;

#[derive(Serialize)]
struct ActiveAccessToken {
    active: bool,
    token_type: &'static str,
    #[serde(flatten)]
    claims: AccessClaims,
}

/// Each kind of token is recognised by its form, so `token_type_hint` is not needed (RFC 7662 §2.1).
pub(super) async fn introspect(request: OAuthRequest) -> Result<Response, OAuthError> {
    let OAuthRequest { app, catalog, .. } = &request;
    // RFC 7662 §2.1: the caller must prove who it is.
    let caller = authenticate(&request).await?;
    if caller.settings.is_public() {
        return Err(ErrorCode::InvalidClient.because("only a confidential client may introspect"));
    }
    check_enabled(&caller)?;

    let token = request.required("token")?;
    match RefreshToken::decode(token, &catalog.keys) {
        Ok(refresh) => return describe_refresh_token(&request, &caller, refresh).await,
        Err(error) => app.check_can_judge(error).await?,
    }
    // RFC 7662 §2.2 gives no reason, so only an API that asks for one gets it.
    let explain = caller.settings.resource_server && request.params.get("tokenwheel_explain") == Some("true");
    let inactive_because = |reason: &str| match explain {
        true => uncached_json(StatusCode::OK, &json!({"active": false, "tokenwheel_reason": reason})),
        false => inactive(),
    };
    let decoded = app.decode_access_token(&catalog.keys, token).await?;
    if decoded.is_err()
        && let Some(imported) = find_imported(&request, token).await?
    {
        return describe_refresh_token(&request, &caller, imported).await;
    }
    let claims = match decoded {
        Ok(claims) if may_know_about(&caller, &claims) => claims,
        Err(TokenError::UnknownKey) => return Ok(inactive_because("unknown_key")),
        Err(TokenError::OwnerGone) => return Ok(inactive_because("revoked")),

        // RFC 7662 §2.2: a token that the caller may not know about is reported as inactive.
        _ => return Ok(inactive()),
    };
    Ok(match use_access_token(app, catalog, claims).await? {
        Ok(claims) => {
            uncached_json(StatusCode::OK, &ActiveAccessToken { active: true, token_type: claims.token_type(), claims })
        }
        Err(Inactive::Expired) => inactive_because("expired"),
        Err(Inactive::Revoked) => inactive_because("revoked"),
    })
}

/// RFC 7662 §4: a token for another API is inactive at this one.
fn may_know_about(caller: &Client, claims: &AccessClaims) -> bool {
    let ClientSettings { resource_server, serves, .. } = &caller.settings;
    if !resource_server {
        return claims.client_id == caller.id;
    }
    serves.is_empty()
        || claims.aud.names().iter().any(|audience| serves.iter().any(|served| is_same_resource(served, audience)))
}

/// Checks a genuine access token against the store, and notes that it is in use.
/// The claims come back with the scope and expiry that it has today.
///
/// If they have `cnf`, whoever presents the token as a credential must also prove that key.
pub fn use_access_token<'a>(
    app: &'a App,
    catalog: &'a Catalog,
    mut claims: AccessClaims,
) -> BoxFuture<'a, Result<Result<AccessClaims, Inactive>, StoreError>> {
    Box::pin(async move {
        if claims.has_source_with_withdrawn_key(&catalog.keys) {
            return Ok(Err(Inactive::Revoked));
        }
        for ancestor in claims.ancestors().collect::<Vec<_>>() {
            match Box::pin(use_one(app, catalog, AccessClaims { scope: claims.scope, ..ancestor })).await? {
                Ok(ancestor) => claims.scope = ancestor.scope,
                dead => return Ok(dead),
            }
        }
        use_one(app, catalog, claims).await
    })
}

async fn use_one(
    app: &App,
    catalog: &Catalog,
    mut claims: AccessClaims,
) -> Result<Result<AccessClaims, Inactive>, StoreError> {
    let Some(client) = catalog.client(&claims.client_id).await? else { return Ok(Err(Inactive::Revoked)) };
    let state = app.store.token_state(claims.sid, Some(&claims.jti)).await?;
    if let (Some(session), Some(generation)) = (&state.session, claims.generation) {
        note_use(app, &client, session, generation).await?;
    }
    if claims.act.is_some() && claims.sid.is_some() {
        let epoch = app.store.exchange_epoch(&claims.client_id, &claims.sub).await?;
        if epoch.is_some() && epoch != claims.exchange_epoch {
            return Ok(Err(Inactive::Revoked));
        }
    }
    let checked = access::check(&claims, &client, &state, &catalog.scopes, app.now());
    if checked.is_ok() {
        catalog.check_scopes_readable(&claims.scope, &client.settings)?;
    }
    Ok(checked.map(|scope| {
        claims.scope = scope.to_string();
        claims.released = state
            .user
            .as_ref()
            .map(|user| catalog.scopes.released(&claims.scope, &client.settings, user))
            .unwrap_or_default();
        let limit = state.session.as_ref().and_then(|session| session.max_expires_at);
        claims.exp = limit.map_or(claims.exp, |limit| claims.exp.min(limit.seconds()));
        claims
    }))
}

async fn note_use(app: &App, client: &Client, session: &Session, generation: u64) -> Result<(), StoreError> {
    if access::first_use(generation, session, client) {
        Box::pin(app.store.mark_seen(session.id, generation)).await?;
    }
    Ok(())
}

/// Only its own client may ask, so that an API cannot be made to take one for an access token.
async fn describe_refresh_token(
    request: &OAuthRequest,
    caller: &Client,
    token: RefreshToken,
) -> Result<Response, OAuthError> {
    let state = request.app.store.token_state(Some(token.session_id), None).await?;
    let (Some(session), Some(user)) = (state.session, state.user) else { return Ok(inactive()) };
    if !access::refresh_token_is_active(token.generation, &session, caller, &user, request.now) {
        return Ok(inactive());
    }
    request.catalog.check_scopes_readable(session.scope.as_str(), &caller.settings)?;
    note_use(&request.app, caller, &session, token.generation).await?;
    let mut answer = json!({
        "active": true,
        "token_type": "refresh_token",
        "iss": request.app.issuer.as_str(),
        "sub": session.subject,
        "client_id": session.client_id,
        "scope": request.catalog.scopes.permitted(&session.scope, &caller.settings, Some(&user)).as_str(),
        "sid": session.id,
        "iat": session.refreshed_at.seconds(),
    });
    if let Some(expiry) = session.expires_at() {
        answer["exp"] = expiry.seconds().into();
    }
    Ok(uncached_json(StatusCode::OK, &answer))
}

fn inactive() -> Response {
    uncached_json(StatusCode::OK, &json!({"active": false}))
}
