//! Token exchange (RFC 8693): an access token for a narrower one, which dies with it. It stores nothing.

use std::sync::Arc;

use tokenwheel_core::audience::check_resource;
use tokenwheel_core::client::{AccessTokenFormat, Client, GrantType};
use tokenwheel_core::exchange;
use tokenwheel_core::methods::TWO_STEP;
use tokenwheel_core::token::AccessClaims;
use tokenwheel_service::ErrorCode::{InvalidRequest, InvalidScope, InvalidTarget};
use tokenwheel_service::{OAuthError, Tokens};

use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::introspect::use_access_token;
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

/// RFC 8693 §3.
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, params, now, .. } = request;
    let mut client = authenticate(request).await?;
    check_enabled(&client)?;
    check_grant_allowed(&client, GrantType::TokenExchange)?;
    // RFC 8693 §2.1.
    if request.required("subject_token_type")? != ACCESS_TOKEN
        || params.get("requested_token_type").is_some_and(|kind| kind != ACCESS_TOKEN)
    {
        return Err(
            InvalidRequest.because(format!("subject_token_type and requested_token_type must be {ACCESS_TOKEN}"))
        );
    }
    if params.get("actor_token").or(params.get("actor_token_type")).is_some() {
        return Err(InvalidRequest.because("actor_token is not supported: the actor is the client that calls"));
    }

    let source = source(request, &client).await?;
    let user = match source.sid {
        Some(_) => Some(app.store.user(&source.sub).await?.ok_or_else(dead_source)?.standing),
        None => None,
    };
    if user.as_ref().is_some_and(|user| !client.settings.admits(user)) {
        return Err(InvalidRequest.because("the user is in none of this client's allowed_groups"));
    }
    if user.is_some() && client.settings.require_second_step && source.login.acr.as_deref() != Some(TWO_STEP) {
        return Err(
            InvalidRequest.because("this client requires a second step, and the subject_token's sign-in had none")
        );
    }
    let owner = catalog.client(&source.client_id).await?.ok_or_else(dead_source)?;
    let scope = exchange::narrowed_scope(
        &catalog.scopes,
        &client.settings,
        &source,
        &owner.settings,
        user.as_ref(),
        params.get("scope"),
    )
    .map_err(|cause| InvalidScope.because(cause.0))?;
    let first_client = catalog.client(exchange::first_client_id(&source)).await?.ok_or_else(dead_source)?;
    if exchange::must_be_opaque(&source, &first_client.settings) {
        Arc::make_mut(&mut client).settings.access_token_format = AccessTokenFormat::Opaque;
    }
    let targets = params.all("resource").chain(params.all("audience"));
    let audiences = params.all("resource").try_for_each(check_resource).and_then(|()| source.aud.pick(targets));
    let issuer =
        TokenIssuer::narrowed_to(audiences.map_err(|cause| InvalidTarget.because(cause.0))?, request, &client).await?;
    exchange::check_key_binding(&source, issuer.key.as_deref()).map_err(|cause| InvalidRequest.because(cause.0))?;

    let source_key = AccessClaims::key_id(request.required("subject_token")?);
    let mut claims =
        source.exchanged(source_key, &client, &scope, *now).map_err(|cause| InvalidRequest.because(cause.0))?;
    if claims.sid.is_some() {
        claims.exchange_epoch = app.store.exchange_epoch(&client.id, &claims.sub).await?;
    }
    let mut tokens = issuer.sign(claims, None, user.as_ref(), None)?;
    // RFC 8693 §2.2.1.
    tokens.extra.insert("issued_token_type".to_owned(), ACCESS_TOKEN.into());
    Ok(tokens)
}

/// The subject token as it stands today. RFC 8693 §2.2.2 makes any fault in it an `invalid_request`.
async fn source(request: &OAuthRequest, client: &Client) -> Result<AccessClaims, OAuthError> {
    let OAuthRequest { app, catalog, .. } = request;
    let claims = app.decode_access_token(&catalog.keys, request.required("subject_token")?).await?;
    let claims =
        claims.map_err(|_| InvalidRequest.because("the subject_token is not an access token of this server"))?;
    let needs_app_key = catalog.app_key_clients.get(&claims.client_id).is_some_and(|owner| owner.require_app_key);
    exchange::check_client(client, &claims, needs_app_key).map_err(|cause| InvalidRequest.because(cause.0))?;
    use_access_token(app, catalog, claims).await?.map_err(|_| dead_source())
}

fn dead_source() -> OAuthError {
    InvalidRequest.because("the subject_token has expired or been revoked")
}
