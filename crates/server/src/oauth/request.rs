//! A parsed request to the token, introspection or revocation endpoint.

use std::sync::Arc;

use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;
use tokenwheel_core::time::Timestamp;
use tokenwheel_store::Catalog;

use super::error::ErrorCode::InvalidRequest;
use super::error::OAuthError;
use crate::app::App;
use crate::http::{ClientAddress, Params, read_body};

/// Parameters that proxies would log if they stood in the URL (RFC 6749 §2.3.1).
const SECRET_PARAMS: [&str; 5] = ["client_secret", "code", "code_verifier", "refresh_token", "token"];

pub(crate) struct OAuthRequest {
    pub(crate) app: App,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) now: Timestamp,
    pub(crate) address: ClientAddress,
    pub(crate) headers: HeaderMap,
    pub(crate) params: Params,
}

impl OAuthRequest {
    /// Without the white space that comes along when a value is pasted or read from a file.
    pub(crate) fn required(&self, name: &str) -> Result<&str, OAuthError> {
        let value = self.params.get(name).map(str::trim).filter(|value| !value.is_empty());
        value.ok_or_else(|| InvalidRequest.because(format!("the parameter {name} is missing")))
    }
}

impl FromRequest<App> for OAuthRequest {
    type Rejection = OAuthError;

    async fn from_request(request: Request, app: &App) -> Result<Self, OAuthError> {
        let (parts, body) = request.into_parts();
        let body = read_body(body, app.settings.read_timeout).await?;
        let mut params = Params::from_body(&parts.headers, body).await?;
        if let Some(query) = parts.uri.query() {
            let query = Params::from_query(query)?;
            if let Some(name) = SECRET_PARAMS.iter().find(|name| query.get(name).is_some()) {
                return Err(InvalidRequest.because(format!("{name} must be in the request body, not in the URL")));
            }
            params.fill_from(query);
        }
        // RFC 6749 §3.2.
        if let Some(name) = params.repeated() {
            return Err(InvalidRequest.because(format!("the parameter {name} is sent more than once")));
        }
        Ok(Self {
            app: app.clone(),
            catalog: app.store.catalog().await?,
            now: app.now(),
            address: ClientAddress::of(&parts, &app.settings.trusted_proxies),
            headers: parts.headers,
            params,
        })
    }
}
