//! The bearer token of a call to a profile's own API (RFC 6750).

use std::sync::Arc;

use axum::http::StatusCode;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use tokenwheel_core::access::Inactive;
use tokenwheel_core::client::Client;
use tokenwheel_core::token::AccessClaims;
use tokenwheel_oauth::{check_app_key, use_access_token};
use tokenwheel_service::ErrorCode::{InsufficientScope, InvalidToken};
use tokenwheel_service::http::authorization;
use tokenwheel_service::profile::Profile;
use tokenwheel_service::{App, ErrorCode, OAuthError};
use tokenwheel_store::Catalog;

/// A token that this server issued to one of the profile's clients. It may have expired or been revoked.
pub(crate) struct GenuineToken {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) client: Arc<Client>,
    pub(crate) claims: AccessClaims,
}

impl GenuineToken {
    pub(crate) async fn of(app: &App, headers: &HeaderMap, profile: &Profile) -> Result<Self, OAuthError> {
        let Some(token) = authorization(headers, "Bearer") else {
            let mut error = ErrorCode::InvalidRequest.because("send the access token as Authorization: Bearer <token>");
            error.status = StatusCode::UNAUTHORIZED;
            return Err(error);
        };
        let catalog = app.store.catalog().await?;
        let claims = app.decode_access_token(&catalog.keys, token).await?;
        let claims = claims.map_err(|cause| InvalidToken.because(cause.to_string()))?;
        let client = catalog.client(&claims.client_id).await?.ok_or_else(revoked)?;
        if !profile.serves(&client) {
            return Err(
                InvalidToken.because(format!("this route serves only clients with the {} profile", profile.name))
            );
        }
        // RFC 9449 §7.2.
        if claims.cnf.is_some() {
            return Err(InvalidToken.because("the access token is bound to a DPoP key, which this route cannot check"));
        }
        if client.settings.require_app_key {
            check_app_key(app, &catalog, headers, Some(&client.id))?;
        }
        Ok(Self { catalog, client, claims })
    }

    /// The token as it stands today, if it is alive and a user's. This counts as its use.
    pub(crate) async fn use_for_user(self, app: &App) -> Result<Self, OAuthError> {
        let claims = use_access_token(app, &self.catalog, self.claims).await?.map_err(|inactive| match inactive {
            Inactive::Expired => InvalidToken.because("the access token has expired"),
            Inactive::Revoked => revoked(),
        })?;
        // The `sub` of a client's own token is its client_id, which could be some user's id too.
        if claims.sid.is_none() {
            return Err(InsufficientScope.because("the access token is not a user's"));
        }
        Ok(Self { claims, ..self })
    }
}

pub(crate) fn revoked() -> OAuthError {
    InvalidToken.because("the access token has been revoked or replaced")
}

/// RFC 6750 §3. The challenge to a request without a token names no error (§3.1).
pub(crate) fn challenge(error: &OAuthError, body: &serde_json::Value) -> Response {
    let mut response = error.respond_with(body);
    let cause = match error.code {
        InvalidToken | InsufficientScope => {
            format!(r#", error="{}", error_description="{}""#, <&str>::from(error.code), error.description())
        }
        ErrorCode::InvalidRequest => String::new(),
        _ => return response,
    };
    if let Ok(value) = HeaderValue::try_from(format!(r#"Bearer realm="tokenwheel"{cause}"#)) {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, value);
    }
    response
}
