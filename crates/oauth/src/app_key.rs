//! Checks the app key on a request.

use axum::http::HeaderMap;
use serde_json::{Map, Value, json};
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::Digest;
use tokenwheel_service::{App, ErrorCode, OAuthError};
use tokenwheel_store::{AppKeyRules, Catalog};

/// The id of the client whose key the request carries. With `expected`, only that client's will do.
///
/// A refusal is 403 and never 401, which an app would take for the end of its user's session.
pub fn check_app_key<'a>(
    app: &App,
    catalog: &'a Catalog,
    headers: &HeaderMap,
    expected: Option<&str>,
) -> Result<&'a str, OAuthError> {
    let header = &app.settings.app_key_header;
    let refuse = |cause: &str| ErrorCode::InvalidAppKey.because(format!("the app key in the {header} header {cause}"));
    let sent = headers.get(header).ok_or_else(|| refuse("is missing"))?;
    match catalog.app_keys.get(&Digest::sha256(sent.as_bytes())) {
        None => Err(refuse("is unknown or revoked")),
        Some(key) if key.environment != app.settings.environment => Err(refuse("is for another environment")),
        Some(key) if expected.is_some_and(|id| id != key.client_id) => Err(refuse("belongs to another client")),
        Some(key) => Ok(&key.client_id),
    }
}

/// What a verifier needs to check app keys itself. The keys are random, so their hashes reveal nothing.
pub(super) fn describe_app_keys(app: &App, catalog: &Catalog) -> Value {
    let describe = |(id, client): (&String, &AppKeyRules)| {
        let own =
            catalog.app_keys.values().filter(|key| key.client_id == *id && key.environment == app.settings.environment);
        let rules = json!({
            "disabled": client.disabled,
            "require_app_key": client.require_app_key,
            "forbid_never_issued_tokens": client.forbid_never_issued_tokens,
            "sha256": own.map(|key| base64url(key.digest.0)).collect::<Vec<_>>(),
        });
        (id.clone(), rules)
    };
    json!({"header": app.settings.app_key_header.as_str(), "clients": Map::from_iter(catalog.app_key_clients.iter().map(describe))})
}
