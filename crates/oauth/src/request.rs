//! A parsed request to one of the endpoints that programs call.

use std::sync::{Arc, OnceLock};

use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, Method, Uri};
use tokenwheel_core::client::Client;
use tokenwheel_core::encoding::from_any_base64;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::ErrorCode::{InvalidClient, InvalidRequest};
use tokenwheel_service::http::{ClientAddress, Params, authorization, read_body};
use tokenwheel_service::profile::Profile;
use tokenwheel_service::{App, OAuthError};
use tokenwheel_store::Catalog;

/// Parameters that proxies would log if they stood in the URL (RFC 6749 §2.3.1).
const SECRET_PARAMS: [&str; 10] = [
    "access_token",
    "client_assertion",
    "client_secret",
    "code",
    "code_verifier",
    "device_code",
    "grant",
    "refresh_token",
    "subject_token",
    "token",
];

pub struct OAuthRequest {
    pub app: App,
    pub catalog: Arc<Catalog>,
    pub now: Timestamp,
    pub address: ClientAddress,
    pub(super) method: Method,
    uri: Uri,
    /// A fault in it counts only where the client is authenticated.
    basic: Result<Option<String>, OAuthError>,
    pub headers: HeaderMap,
    pub params: Params,
    /// A parameter that should not have been in the URL. The client's settings decide what follows.
    pub(super) secret_in_url: Option<&'static str>,
    /// Set by the token endpoint.
    pub(super) asks_for_tokens: bool,
    /// Set on a profile's route, which serves only that profile's clients.
    pub(super) route_of: Option<&'static Profile>,
    /// The client, once it is known. Errors are given in its profile's shape.
    pub(super) client: OnceLock<Arc<Client>>,
}

impl OAuthRequest {
    /// The public URL of the endpoint that was called.
    pub(super) fn url(&self) -> String {
        self.app.issuer.endpoint(self.uri.path())
    }

    /// `client_id:client_secret`, from HTTP Basic.
    pub(super) fn basic_credentials(&self) -> Result<Option<&str>, OAuthError> {
        self.basic.as_ref().map(Option::as_deref).map_err(OAuthError::clone)
    }

    pub(super) fn refuse_secret_in_url(&self) -> Result<(), OAuthError> {
        let refuse = |name| Err(InvalidRequest.because(format!("{name} must be in the request body, not in the URL")));
        self.secret_in_url.map_or(Ok(()), refuse)
    }

    /// Without the white space that comes along when a value is pasted or read from a file.
    pub fn required(&self, name: &str) -> Result<&str, OAuthError> {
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
        let mut secret_in_url = None;
        if let Some(query) = parts.uri.query() {
            let query = Params::from_query(query)?;
            secret_in_url = SECRET_PARAMS.into_iter().find(|name| query.get(name).is_some());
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
            method: parts.method,
            uri: parts.uri,
            basic: decode_basic(&parts.headers),
            headers: parts.headers,
            params,
            secret_in_url,
            asks_for_tokens: false,
            route_of: None,
            client: OnceLock::new(),
        })
    }
}

/// Any other scheme is ignored: HTTP libraries often attach the old bearer token to a refresh.
fn decode_basic(headers: &HeaderMap) -> Result<Option<String>, OAuthError> {
    let decode = |encoded| {
        let text =
            from_any_base64(encoded).and_then(|bytes| String::from_utf8(bytes).ok()).filter(|text| text.contains(':'));
        text.ok_or_else(|| InvalidClient.because("the Basic credentials are not base64 of client_id:client_secret"))
    };
    authorization(headers, "Basic").map(decode).transpose()
}
