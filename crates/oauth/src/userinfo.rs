//! The userinfo endpoint (OpenID Connect Core §5.3).

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokenwheel_core::access::Inactive;
use tokenwheel_core::openid;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::sharing::UserDetails;
use tokenwheel_core::user::Attributes;
use tokenwheel_jose::algorithm;
use tokenwheel_service::ErrorCode::{
    InsufficientScope, InvalidAppKey, InvalidDpopProof, InvalidRequest, InvalidToken, UseDpopNonce,
};
use tokenwheel_service::OAuthError;
use tokenwheel_service::http::{authorization, uncached_json};

use super::app_key::check_app_key;
use super::dpop::proven_key;
use super::introspect::use_access_token;
use super::request::OAuthRequest;

pub(super) const ROUTE: &str = "/oauth/userinfo";

pub(super) async fn userinfo(request: OAuthRequest) -> Response {
    let in_header =
        ["Bearer", "DPoP"].into_iter().find_map(|scheme| Some((scheme, authorization(&request.headers, scheme)?)));
    // RFC 6750 §2.
    let (scheme, token) = match (in_header, request.params.get("access_token")) {
        _ if request.secret_in_url.is_some() => {
            return challenge("Bearer", InvalidRequest.because("the access token must not be in the URL"));
        }
        (Some(found), None) => found,
        (None, Some(token)) => ("Bearer", token),
        (Some(_), Some(_)) => return challenge("Bearer", InvalidRequest.because("the access token is sent twice")),
        // RFC 6750 §3.1: no error code for a request with no credentials.
        (None, None) => {
            let schemes = format!(r#"Bearer, DPoP algs="{}""#, algorithm::NAMES.join(" "));
            return (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, schemes)]).into_response();
        }
    };
    match describe(&request, scheme, token).await {
        Ok(claims) => uncached_json(StatusCode::OK, &claims),
        Err(error) => challenge(scheme, error),
    }
}

async fn describe(request: &OAuthRequest, scheme: &str, token: &str) -> Result<Attributes, OAuthError> {
    let OAuthRequest { app, catalog, .. } = request;
    let revoked = || InvalidToken.because("the access token has been revoked");
    let claims = app
        .decode_access_token(&catalog.keys, token)
        .await?
        .map_err(|_| InvalidToken.because("the access token is not valid"))?;
    let client = catalog.client(&claims.client_id).await?.ok_or_else(revoked)?;
    if client.settings.require_app_key {
        check_app_key(app, catalog, &request.headers, Some(&client.id))?;
    }
    // RFC 9449 §7.1 and §7.2.
    if scheme != claims.token_type() {
        return Err(
            InvalidToken.because(format!("this access token must be sent with the scheme {}", claims.token_type()))
        );
    }
    if let Some(bound) = &claims.cnf {
        let key = proven_key(request, &client, Some(token)).await?;
        if key.ok_or_else(|| InvalidDpopProof.because("the DPoP header is missing"))? != bound.jkt {
            return Err(InvalidToken.because("the access token is bound to another key"));
        }
    }
    let claims = use_access_token(app, catalog, claims).await?.map_err(|inactive| match inactive {
        Inactive::Expired => InvalidToken.because("the access token has expired"),
        Inactive::Revoked => revoked(),
    })?;
    // The `sub` of a client's own token is its client_id, which could be some user's id too.
    let scope = ScopeSet::from_stored(claims.scope);
    if claims.sid.is_none() || !scope.contains(openid::SCOPE) {
        return Err(InsufficientScope.because("the access token must be a user's, with the scope openid"));
    }

    let user = app.store.user(&claims.sub).await?.ok_or_else(revoked)?;
    let standard = openid::standard_claims(&scope, &user);
    let user_details = UserDetails { standing: user.standing, attributes: user.attributes, reviews: Vec::new() };
    let mut shared = catalog.scopes.disclose(&scope, &client.settings, &user_details).attributes;
    // Users can type attributes, so none may stand in for a claim that the user lacks or has not released.
    shared.retain(|name, _| {
        !client.settings.scopes.iter().any(|its| catalog.scopes.meaning(its, &client.settings).claims.contains(name))
    });
    shared.extend(standard);
    openid::conform(&mut shared);
    shared.extend(claims.released);
    shared.insert("sub".to_owned(), claims.sub.into());
    Ok(shared)
}

/// RFC 6750 §3, and RFC 9449 §7.1 and §9.
fn challenge(scheme: &str, mut error: OAuthError) -> Response {
    if matches!(error.code, InvalidDpopProof | UseDpopNonce) {
        error.status = StatusCode::UNAUTHORIZED;
    }
    let mut challenge =
        format!(r#"{scheme} error="{}", error_description="{}""#, <&str>::from(error.code), error.description());
    if scheme == "DPoP" {
        challenge += &format!(r#", algs="{}""#, algorithm::NAMES.join(" "));
    }
    let is_about_token = error.status.is_client_error() && error.code != InvalidAppKey;
    let mut response = error.into_response();
    if is_about_token && let Ok(challenge) = HeaderValue::try_from(challenge) {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
    }
    response
}
