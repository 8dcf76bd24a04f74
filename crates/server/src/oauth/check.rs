//! Forward authentication for nginx, Traefik and Envoy, answered as RFC 6750 §3 says.
//!
//! Requirements come only from the part of the URL that the proxy's configuration wrote. Headers
//! and whatever a proxy appends belong to the caller.

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::json;
use tokenwheel_core::access::Inactive;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::token::{AccessClaims, Audience, TokenError};

use super::error::ErrorCode::InvalidRequest;
use super::error::OAuthError;
use super::introspect::{decode_access_token, use_access_token};
use crate::app::App;
use crate::http::{authorization, uncached_json};

/// With all that is not ASCII. A plus too, which some decoders would turn into a space.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'+').add(b',').add(b'"').add(b'\\');

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/oauth/check", any(configured))
        .route("/oauth/check/", any(with_root_appended))
        .route("/oauth/check/{*path}", any(with_path_appended))
}

async fn configured(State(app): State<App>, uri: Uri, headers: HeaderMap) -> Result<Response, OAuthError> {
    check(&app, &Requirements::parse(uri.query().unwrap_or_default())?, &headers).await
}

/// The query is the caller's here, so it is not read.
async fn with_path_appended(State(app): State<App>, headers: HeaderMap) -> Result<Response, OAuthError> {
    check(&app, &Requirements::default(), &headers).await
}

/// A stray slash in the proxy's configuration must not switch its requirements off.
async fn with_root_appended(app: State<App>, uri: Uri, headers: HeaderMap) -> Result<Response, OAuthError> {
    let mut query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    if query.any(|(name, _)| name == "audience" || name == "scope") {
        return Err(InvalidRequest.because("audience and scope must follow /oauth/check with no slash in between"));
    }
    with_path_appended(app, headers).await
}

#[derive(Default)]
struct Requirements {
    /// `None` means the issuer.
    audience: Option<String>,
    scopes: ScopeSet,
}

impl Requirements {
    /// Strict, since a misspelt name or an empty variable would otherwise let everyone in.
    fn parse(query: &str) -> Result<Self, OAuthError> {
        let mut required = Self::default();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            let refuse = |fault: &str| InvalidRequest.because(format!("the proxy's parameter {name} {fault}"));
            match &*name {
                // From here on it is the caller's own path and query.
                "path" => break,
                "audience" | "scope" if value.trim().is_empty() => return Err(refuse("is empty")),
                "audience" if required.audience.is_some() => return Err(refuse("is sent more than once")),
                "audience" => required.audience = Some(value.into_owned()),
                "scope" => {
                    let scopes = ScopeSet::parse(&value).map_err(|cause| refuse(&format!("is wrong: {cause}")))?;
                    required.scopes = required.scopes.union(&scopes);
                }
                _ => return Err(refuse("is unknown: use audience, scope and path")),
            }
        }
        Ok(required)
    }
}

enum Refusal<'a> {
    NoToken,
    SeveralTokens,
    NeverIssued,
    KeyGone,
    WrongAudience,
    Inactive(Inactive),
    LacksScope(&'a ScopeSet),
}

async fn check(app: &App, required: &Requirements, headers: &HeaderMap) -> Result<Response, OAuthError> {
    match judge(app, required, headers).await? {
        Ok(claims) => identity(&claims),
        Err(refusal) => refusal.answer(),
    }
    .map_err(|error| OAuthError::unavailable(&error))
}

async fn judge<'a>(
    app: &App,
    required: &'a Requirements,
    headers: &HeaderMap,
) -> Result<Result<AccessClaims, Refusal<'a>>, OAuthError> {
    // The API behind the proxy might read the one that was not checked.
    if headers.get_all(header::AUTHORIZATION).iter().count() > 1 {
        return Ok(Err(Refusal::SeveralTokens));
    }
    let Some(token) = authorization(headers, "Bearer") else { return Ok(Err(Refusal::NoToken)) };
    let catalog = app.store.catalog().await?;
    let claims = match decode_access_token(token, &catalog.keys) {
        Ok(claims) => claims,
        Err(TokenError::NotIssued) => return Ok(Err(Refusal::NeverIssued)),
        Err(TokenError::UnknownKey) => return Ok(Err(Refusal::KeyGone)),
        Err(error @ TokenError::NewerFormat) => return Err(OAuthError::unavailable(&error)),
    };
    // RFC 9068 §4.
    let audiences = match &claims.aud {
        Audience::One(one) => std::slice::from_ref(one),
        Audience::Many(many) => many,
    };
    let wanted = required.audience.as_deref().unwrap_or(app.issuer.as_str());
    if !audiences.iter().any(|audience| audience == wanted) {
        return Ok(Err(Refusal::WrongAudience));
    }
    Ok(use_access_token(app, &catalog, claims).await?.map_err(Refusal::Inactive).and_then(|claims| {
        match required.scopes.first_outside(&ScopeSet::from_stored(claims.scope.clone())) {
            Some(_) => Err(Refusal::LacksScope(&required.scopes)),
            None => Ok(claims),
        }
    }))
}

/// Every header is always there, if need be empty, so that a proxy replaces one that the caller sent.
fn identity(claims: &AccessClaims) -> Result<Response, axum::http::Error> {
    let encode = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
    Response::builder()
        .header(header::CACHE_CONTROL, "no-store")
        .header("x-tokenwheel-subject", encode(&claims.sub))
        .header("x-tokenwheel-client-id", encode(&claims.client_id))
        .header("x-tokenwheel-scope", claims.scope.split(' ').map(encode).collect::<Vec<_>>().join(" "))
        .header("x-tokenwheel-session-id", claims.sid.map(|id| id.to_string()).unwrap_or_default())
        .body(Default::default())
}

impl Refusal<'_> {
    fn answer(self) -> Result<Response, axum::http::Error> {
        let invalid = |description| (StatusCode::UNAUTHORIZED, "invalid_token", description);
        let (status, code, description) = match self {
            // RFC 6750 §3.1: no error code for a request with no credentials.
            Self::NoToken => {
                let headers = [(header::WWW_AUTHENTICATE, "Bearer"), (header::CACHE_CONTROL, "no-store")];
                return Ok((StatusCode::UNAUTHORIZED, headers).into_response());
            }
            Self::SeveralTokens => {
                (StatusCode::BAD_REQUEST, "invalid_request", "the request has more than one Authorization header")
            }
            Self::NeverIssued => invalid("the access token is not valid"),
            Self::KeyGone => invalid("the access token's key is unknown or withdrawn"),
            Self::WrongAudience => invalid("the access token is meant for another audience"),
            Self::Inactive(Inactive::Expired) => invalid("the access token has expired"),
            Self::Inactive(Inactive::Revoked) => invalid("the access token has been revoked"),
            Self::LacksScope(_) => {
                (StatusCode::FORBIDDEN, "insufficient_scope", "the access token lacks a required scope")
            }
        };
        let mut challenge = format!(r#"Bearer error="{code}", error_description="{description}""#);
        if let Self::LacksScope(scopes) = self {
            challenge += &format!(r#", scope="{scopes}""#);
        }
        let mut response = uncached_json(status, &json!({"error": code, "error_description": description}));
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::try_from(challenge)?);
        Ok(response)
    }
}
