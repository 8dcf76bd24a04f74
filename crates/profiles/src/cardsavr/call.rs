//! The envelope: a signed, encrypted request, and the answer to it.

use std::sync::Arc;

use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde_json::{Map, Value};
use tokenwheel_core::client::Client;
use tokenwheel_core::time::Timestamp;
use tokenwheel_oauth::check_app_key;
use tokenwheel_service::App;
use tokenwheel_service::http::{ClientAddress, read_body, uncached_json};
use tokenwheel_store::Catalog;

use super::error::ApiError;
use super::key::Key;

const AUTHORIZATION: &str = "x-cardsavr-authorization";
const NONCE: &str = "x-cardsavr-nonce";
const SIGNATURE: &str = "x-cardsavr-signature";
const SCHEME: &str = "SWCH-HMAC-SHA256 Credentials=";
/// Either way, since the caller's clock may be ahead.
const NONCE_MAX_AGE_MILLIS: u64 = 5 * 60 * 1000;

pub(super) type Fields = Map<String, Value>;

/// A request whose signature is yet to be checked. Its body is out of reach until then.
pub(super) struct Unverified {
    pub(super) app: App,
    pub(super) catalog: Arc<Catalog>,
    pub(super) now: Timestamp,
    pub(super) address: ClientAddress,
    pub(super) headers: HeaderMap,
    /// The path and query, as sent.
    pub(super) target: String,
    body: Bytes,
}

/// A recent request that was signed with `key`.
pub(super) struct Call {
    pub(super) request: Unverified,
    pub(super) key: Key,
}

impl FromRequest<App> for Unverified {
    type Rejection = ApiError;

    async fn from_request(request: Request, app: &App) -> Result<Self, ApiError> {
        let (parts, body) = request.into_parts();
        Ok(Self {
            body: read_body(body, app.settings.read_timeout).await?,
            app: app.clone(),
            catalog: app.store.catalog().await?,
            now: app.now(),
            address: ClientAddress::of(&parts, &app.settings.trusted_proxies),
            target: parts.uri.path_and_query().map(ToString::to_string).unwrap_or_default(),
            headers: parts.headers,
        })
    }
}

impl Unverified {
    pub(super) fn header(&self, name: &str) -> Result<&str, ApiError> {
        let value = self.headers.get(name).and_then(|value| value.to_str().ok());
        value.ok_or_else(|| ApiError::bad_request(format!("the header {name} is missing, or is not ASCII")))
    }

    /// The `client_id` that the caller claims.
    pub(super) fn app_name(&self) -> Result<&str, ApiError> {
        let name = self.header(AUTHORIZATION)?.strip_prefix(SCHEME);
        name.ok_or_else(|| ApiError::bad_request(format!("the header {AUTHORIZATION} must be {SCHEME}<app name>")))
    }

    /// `None` stands for an app that has no key here, which is answered like a wrong key.
    pub(super) fn verify(self, key: Option<Key>) -> Result<Call, ApiError> {
        let (nonce, signature) = (self.header(NONCE)?, self.header(SIGNATURE)?);
        let signed = self.signed_text(nonce, &self.body)?;
        let key = key.filter(|key| key.verifies(&signed, signature)).ok_or_else(|| {
            ApiError::forbidden("the signature is wrong, or the app name is not that of a cardsavr client")
        })?;
        if !nonce.parse().is_ok_and(|sent: i64| sent.abs_diff(self.now.millis()) <= NONCE_MAX_AGE_MILLIS) {
            let now = self.now;
            return Err(ApiError::forbidden(format!(
                "the nonce must be Unix milliseconds within 5 minutes of the server's time, {now}: check your clock"
            )));
        }
        Ok(Call { request: self, key })
    }

    fn signed_text(&self, nonce: &str, body: &[u8]) -> Result<Vec<u8>, ApiError> {
        let target: Vec<u8> = percent_decode_str(&self.target).collect();
        Ok([target.as_slice(), self.header(AUTHORIZATION)?.as_bytes(), nonce.as_bytes(), body].concat())
    }
}

impl Call {
    pub(super) fn check_app_key(&self, client: &Client) -> Result<(), ApiError> {
        let Unverified { app, catalog, headers, .. } = &self.request;
        if client.settings.require_app_key {
            check_app_key(app, catalog, headers, Some(&client.id))
                .map_err(|error| ApiError::forbidden(error.description()))?;
        }
        Ok(())
    }

    pub(super) fn body(&self) -> Result<Fields, ApiError> {
        self.key
            .open(&self.request.body)
            .ok_or_else(|| ApiError::bad_request("the body must be an encrypted_body that holds a JSON object"))
    }

    /// The SDK checks the signature against its own compact JSON of the envelope.
    pub(super) fn answer(&self, status: StatusCode, body: &Value) -> Result<Response, ApiError> {
        let envelope = self.key.seal(body)?;
        let nonce = self.request.now.millis().to_string();
        let signature = self.key.sign(&self.request.signed_text(&nonce, envelope.to_string().as_bytes())?);
        let mut response = uncached_json(status, &envelope);
        let authorization = self.request.header(AUTHORIZATION)?;
        for (name, value) in [(AUTHORIZATION, authorization), (NONCE, nonce.as_str()), (SIGNATURE, signature.as_str())]
        {
            let value = HeaderValue::from_str(value).map_err(|error| ApiError::unavailable(&error))?;
            response.headers_mut().insert(name, value);
        }
        Ok(response)
    }
}

pub(super) fn text<'a>(fields: &'a Fields, name: &str) -> Result<&'a str, ApiError> {
    fields.get(name).and_then(Value::as_str).ok_or_else(|| ApiError::bad_request(format!("{name} must be a string")))
}
