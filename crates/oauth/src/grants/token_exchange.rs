//! Token exchange (RFC 8693): an access token for a narrower one, which dies with it. It stores nothing.

use std::sync::Arc;

use tokenwheel_core::audience::check_resource;
use tokenwheel_core::client::{AccessTokenFormat, Client, GrantType, Rotation};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::token::{AccessClaims, TokenError};
use tokenwheel_core::user::Standing;
use tokenwheel_service::ErrorCode::{InvalidRequest, InvalidScope, InvalidTarget};
use tokenwheel_service::{OAuthError, Tokens};

use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::introspect::use_access_token;
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

/// RFC 8693 §3.
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, params, now, .. } = request;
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
    let scope = narrowed_scope(request, &client, &source, user.as_ref()).await?;
    if is_replaced_by_use(request, &source).await? {
        Arc::make_mut(&mut client).settings.access_token_format = AccessTokenFormat::Opaque;
    }
    let targets = params.all("resource").chain(params.all("audience"));
    let audiences = params.all("resource").try_for_each(check_resource).and_then(|()| source.aud.pick(targets));
    let issue =
        TokenIssuer::narrowed_to(audiences.map_err(|cause| InvalidTarget.because(cause.0))?, request, &client).await?;
    if source.cnf.as_ref().is_some_and(|bound| issue.key.as_ref() != Some(&bound.jkt)) {
        return Err(InvalidRequest.because("the subject_token needs a DPoP proof by the key that it is bound to"));
    }

    let claims = source.exchanged(&client, &scope, *now).map_err(|cause| InvalidRequest.because(cause.0))?;
    let mut tokens = issue.sign(claims, user.map(|user| user.kind), None)?;
    // RFC 8693 §2.2.1.
    tokens.extra.insert("issued_token_type".to_owned(), ACCESS_TOKEN.into());
    Ok(tokens)
}

/// The subject token as it stands today. RFC 8693 §2.2.2 makes any fault in it an `invalid_request`.
async fn source(request: &OAuthRequest, client: &Client) -> Result<AccessClaims, OAuthError> {
    let OAuthRequest { app, catalog, .. } = request;
    let claims =
        AccessClaims::decode(request.required("subject_token")?, &catalog.keys).map_err(|error| match error {
            TokenError::NewerFormat => OAuthError::unavailable(&error),
            _ => InvalidRequest.because("the subject_token is not an access token of this server"),
        })?;
    if claims.client_id != client.id && !client.settings.exchange_from.contains(&claims.client_id) {
        return Err(InvalidRequest.because("the subject_token's client is not in this client's exchange_from"));
    }
    let needs_app_key = catalog.app_key_clients.get(&claims.client_id).is_some_and(|owner| owner.require_app_key);
    if needs_app_key && !client.settings.require_app_key {
        return Err(InvalidRequest.because("the subject_token's client has require_app_key, so this one needs it too"));
    }
    use_access_token(app, catalog, claims).await?.map_err(|_| dead_source())
}

fn dead_source() -> OAuthError {
    InvalidRequest.because("the subject_token has expired or been revoked")
}

/// Under `until-used` a token dies when its successor is used. The feed does not say so, so a JWT would outlive it.
async fn is_replaced_by_use(request: &OAuthRequest, source: &AccessClaims) -> Result<bool, OAuthError> {
    let first_id = source.sources.first().map_or(&source.client_id, |first| &first.client_id);
    let first = request.catalog.client(first_id).await?.ok_or_else(dead_source)?;
    Ok(source.sid.is_some() && first.settings.rotation == Rotation::UntilUsed)
}

/// The client's default and added scopes play no part: they could widen the token.
async fn narrowed_scope(
    request: &OAuthRequest,
    client: &Client,
    source: &AccessClaims,
    user: Option<&Standing>,
) -> Result<ScopeSet, OAuthError> {
    let rules = &request.catalog.scopes;
    let owner = request.catalog.client(&source.client_id).await?.ok_or_else(dead_source)?;
    // So could its `scope_defaults`: the user agreed to what a scope shares with the source's client.
    let shares_no_more = |name: &str| {
        let (ours, theirs) = (rules.meaning(name, &client.settings), rules.meaning(name, &owner.settings));
        ours.attributes.iter().all(|attribute| theirs.attributes.contains(attribute))
            && (ours.verification.is_none() || ours.verification == theirs.verification)
    };
    let most = rules
        .permitted(&ScopeSet::from_stored(source.scope.clone()), &client.settings, user)
        .filter(|name| user.is_none() || shares_no_more(name));
    let Some(asked) = request.params.get("scope") else { return Ok(most) };
    let asked = client.settings.parse_scope(asked).map_err(|cause| InvalidScope.because(cause.0))?;
    match asked.first_outside(&most) {
        Some(name) => {
            Err(InvalidScope
                .because(format!("the subject_token lacks the scope '{name}', or this client may not hold it")))
        }
        None => Ok(asked),
    }
}
