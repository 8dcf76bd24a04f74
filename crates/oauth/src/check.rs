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
use tokenwheel_core::id::SessionId;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::token::{AccessClaims, TokenError};
use tokenwheel_service::ErrorCode::{InvalidAppKey, InvalidRequest};
use tokenwheel_service::http::{authorization, uncached_json};
use tokenwheel_service::{App, OAuthError};
use tokenwheel_store::Catalog;

use super::app_key::check_app_key;
use super::introspect::use_access_token;

/// With all that is not ASCII. A plus too, which some decoders would turn into a space.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'+').add(b',').add(b'"').add(b'\\');

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/oauth/check", any(configured))
        .route("/oauth/check/", any(with_root_appended))
        .route("/oauth/check/{*path}", any(with_path_appended))
}

async fn configured(State(app): State<App>, uri: Uri, headers: HeaderMap) -> Result<Response, OAuthError> {
    let query = uri.query().unwrap_or_default();
    let required = Requirements::parse(query);
    if !is_callers_query(query, &headers) {
        return check(&app, &required?, &headers).await;
    }
    // A caller can copy the proxy's own query too, so this one is neither dropped nor allowed to loosen the default.
    let required = required.unwrap_or_default();
    if required.app_key == AppKeyRule::Only
        || required.audience.as_ref().is_some_and(|name| name != app.issuer.as_str())
    {
        return Denial::CallersQuery.answer().map_err(|error| OAuthError::unavailable(&error));
    }
    check(&app, &required, &headers).await
}

/// Caddy keeps the caller's query unless its configuration writes one. It names the caller's URL in this header.
fn is_callers_query(query: &str, headers: &HeaderMap) -> bool {
    let pairs = form_urlencoded::parse(query.as_bytes());
    headers.get_all("x-forwarded-uri").iter().any(|uri| {
        // Caddy passes a fragment on as part of the query, and our own URL has lost it in parsing.
        let uri = uri.as_bytes().split(|byte| *byte == b'#').next().unwrap_or_default();
        let callers = uri.splitn(2, |byte| *byte == b'?').nth(1);
        callers.is_some_and(|callers| form_urlencoded::parse(callers).eq(pairs))
    })
}

/// The query is the caller's here, so it is not read.
async fn with_path_appended(State(app): State<App>, headers: HeaderMap) -> Result<Response, OAuthError> {
    check(&app, &Requirements::default(), &headers).await
}

/// A stray slash in the proxy's configuration must not switch its requirements off.
async fn with_root_appended(app: State<App>, uri: Uri, headers: HeaderMap) -> Result<Response, OAuthError> {
    let mut query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
    if query.any(|(name, _)| matches!(&*name, "audience" | "scope" | "app_key")) {
        return Err(
            InvalidRequest.because("audience, scope and app_key must follow /oauth/check with no slash in between")
        );
    }
    with_path_appended(app, headers).await
}

#[derive(Default)]
struct Requirements {
    /// `None` means the issuer.
    audience: Option<String>,
    scopes: ScopeSet,
    app_key: AppKeyRule,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum AppKeyRule {
    /// Needed if the token's client requires one.
    #[default]
    ByClient,
    Required,
    /// For calls that have no user: no token is looked at.
    Only,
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
                "app_key" if required.app_key == AppKeyRule::ByClient && value == "required" => {
                    required.app_key = AppKeyRule::Required
                }
                "app_key" if required.app_key == AppKeyRule::ByClient && value == "only" => {
                    required.app_key = AppKeyRule::Only
                }
                "app_key" => return Err(refuse("must be sent once, as required or only")),
                _ => return Err(refuse("is unknown: use audience, scope, app_key and path")),
            }
        }
        if required.app_key == AppKeyRule::Only && (required.audience.is_some() || !required.scopes.is_empty()) {
            return Err(InvalidRequest
                .because("with app_key=only no token is checked, so audience and scope cannot be required"));
        }
        Ok(required)
    }
}

enum Denial<'a> {
    NoToken,
    SeveralTokens,
    CallersQuery,
    NeverIssued,
    NeverIssuedAndForbidden,
    KeyGone,
    Bound,
    WrongAudience,
    Inactive(Inactive),
    LacksScope(&'a ScopeSet),
}

async fn check(app: &App, required: &Requirements, headers: &HeaderMap) -> Result<Response, OAuthError> {
    let catalog = app.store.catalog().await?;
    if required.app_key != AppKeyRule::ByClient {
        let client_id = check_app_key(app, &catalog, headers, None)?;
        if required.app_key == AppKeyRule::Only {
            if catalog.client(client_id).await?.is_none_or(|client| client.settings.disabled) {
                return Err(InvalidAppKey.because("the app key belongs to a disabled client"));
            }
            return identity("", client_id, "", None).map_err(|error| OAuthError::unavailable(&error));
        }
    }
    match judge(app, &catalog, required, headers).await? {
        Ok(claims) => identity(&claims.sub, &claims.client_id, &claims.scope, claims.sid),
        Err(refusal) => refusal.for_app(app, &catalog, headers)?.answer(),
    }
    .map_err(|error| OAuthError::unavailable(&error))
}

async fn judge<'a>(
    app: &App,
    catalog: &Catalog,
    required: &'a Requirements,
    headers: &HeaderMap,
) -> Result<Result<AccessClaims, Denial<'a>>, OAuthError> {
    // The API behind the proxy might read the one that was not checked.
    if headers.get_all(header::AUTHORIZATION).iter().count() > 1 {
        return Ok(Err(Denial::SeveralTokens));
    }
    let Some(token) = authorization(headers, "Bearer") else { return Ok(Err(Denial::NoToken)) };
    let claims = match app.decode_access_token(&catalog.keys, token).await? {
        Ok(claims) => claims,
        Err(TokenError::UnknownKey) => return Ok(Err(Denial::KeyGone)),
        Err(TokenError::OwnerGone) => return Ok(Err(Denial::Inactive(Inactive::Revoked))),
        Err(_) => return Ok(Err(Denial::NeverIssued)),
    };
    // Before anything that would be a 401.
    let client = catalog.app_key_clients.get(&claims.client_id);
    if required.app_key == AppKeyRule::Required || client.is_some_and(|client| client.require_app_key) {
        check_app_key(app, catalog, headers, Some(&claims.client_id))?;
    }
    // RFC 9449 §7.2. A proof covers a method and a URL, which only the proxy has seen.
    if claims.cnf.is_some() {
        return Ok(Err(Denial::Bound));
    }
    // RFC 9068 §4.
    let wanted = required.audience.as_deref().unwrap_or(app.issuer.as_str());
    if !claims.aud.names().iter().any(|audience| audience == wanted) {
        return Ok(Err(Denial::WrongAudience));
    }
    Ok(use_access_token(app, catalog, claims).await?.map_err(Denial::Inactive).and_then(|claims| {
        match required.scopes.first_outside(&ScopeSet::from_stored(claims.scope.clone())) {
            Some(_) => Err(Denial::LacksScope(&required.scopes)),
            None => Ok(claims),
        }
    }))
}

/// Every header is always there, if need be empty, so that a proxy replaces one that the caller sent.
fn identity(
    subject: &str,
    client_id: &str,
    scope: &str,
    session: Option<SessionId>,
) -> Result<Response, axum::http::Error> {
    let encode = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
    Response::builder()
        .header(header::CACHE_CONTROL, "no-store")
        .header("x-tokenwheel-subject", encode(subject))
        .header("x-tokenwheel-client-id", encode(client_id))
        .header("x-tokenwheel-scope", scope.split(' ').map(encode).collect::<Vec<_>>().join(" "))
        .header("x-tokenwheel-session-id", session.map(|id| id.to_string()).unwrap_or_default())
        .body(Default::default())
}

impl Denial<'_> {
    /// With no genuine token to name the client, the app key does, if one was sent.
    fn for_app(self, app: &App, catalog: &Catalog, headers: &HeaderMap) -> Result<Self, OAuthError> {
        if !matches!(self, Self::NoToken | Self::NeverIssued | Self::KeyGone)
            || !headers.contains_key(&app.settings.app_key_header)
        {
            return Ok(self);
        }
        let client = catalog.app_key_clients.get(check_app_key(app, catalog, headers, None)?);
        Ok(match self {
            Self::NeverIssued if client.is_some_and(|client| client.forbid_never_issued_tokens) => {
                Self::NeverIssuedAndForbidden
            }
            other => other,
        })
    }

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
            Self::CallersQuery => invalid("the query of the request cannot choose what its token is checked for"),
            Self::NeverIssued => invalid("the access token is not valid"),
            Self::NeverIssuedAndForbidden => {
                (StatusCode::FORBIDDEN, "invalid_token", "the access token was never issued")
            }
            Self::KeyGone => invalid("the access token's key is unknown or withdrawn"),
            Self::Bound => invalid("the access token is bound to a DPoP key, so it is no bearer token"),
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
