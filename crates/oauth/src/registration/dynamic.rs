//! Dynamic client registration (RFC 7591).

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokenwheel_core::client::Client;
use tokenwheel_core::id::random_id;
use tokenwheel_core::registration::Registration;
use tokenwheel_core::secret::{self, ExposeSecret, prefix};
use tokenwheel_service::http::{ClientAddress, read_body, uncached_json};
use tokenwheel_service::{App, ErrorCode, OAuthError};

use super::metadata::{AuthMethod, Metadata, describe, invalid};
use super::{FOR_EVERYONE, HOUR, PER_ADDRESS, count, rate, store_new};
use crate::hash_client_secret;

pub(crate) const ROUTE: &str = "/oauth/register";

pub(crate) async fn register(
    State(app): State<App>,
    address: ClientAddress,
    request: Request,
) -> Result<Response, OAuthError> {
    if !app.settings.registration.dynamic {
        let mut off =
            ErrorCode::InvalidRequest.because("clients cannot register here: ask the operator for a client_id");
        off.status = StatusCode::NOT_FOUND;
        return Err(off);
    }
    let metadata = Metadata::parse(&read_body(request.into_body(), app.settings.read_timeout).await?)?;
    let method = auth_method(&metadata)?;
    let catalog = app.store.catalog().await?;
    let settings = metadata.settings(Registration::Dynamic, method, &app.settings.registration, &catalog.scopes)?;
    let secret = method.needs_secret().then(|| secret::generate(prefix::CLIENT_SECRET));
    let stored_secret = secret.as_ref().map(|secret| hash_client_secret(&catalog.keys, secret.expose_secret()));
    let client = Client::new(random_id(), settings, stored_secret, app.now());
    client.validate().map_err(|cause| invalid(cause.0))?;

    // RFC 7591 §3.2.1: all that was registered, since it can differ from what was asked for.
    let mut answer = describe(&client, method);
    if let Some(secret) = secret {
        answer["client_secret"] = json!(secret.expose_secret());
        answer["client_secret_expires_at"] = json!(0);
    }
    let rates =
        [rate("registrations from", address.0, PER_ADDRESS, HOUR), rate("registrations", "", FOR_EVERYONE, HOUR)];
    count(&app, &rates, "too many clients have registered lately").await?;
    store_new(&app, client, None).await?;
    Ok(uncached_json(StatusCode::CREATED, &answer))
}

/// RFC 7591 §2.
fn auth_method(metadata: &Metadata) -> Result<AuthMethod, OAuthError> {
    let Some(name) = &metadata.token_endpoint_auth_method else { return Ok(AuthMethod::ClientSecretBasic) };
    name.parse().map_err(|_| {
        invalid("token_endpoint_auth_method must be none, client_secret_basic, client_secret_post or private_key_jwt")
    })
}
