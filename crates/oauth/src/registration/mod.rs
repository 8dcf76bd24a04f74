//! Clients that introduce themselves, as MCP clients do: by registering, or with the URL of a document.

mod document;
mod dynamic;
mod metadata;

use std::fmt::Display;

use serde_json::{Value, json};
use tokenwheel_core::client::Client;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, OAuthError};
use tokenwheel_store::{GuessLimit, StoreError};

pub(crate) use self::document::client_for_authorization;
pub(crate) use self::dynamic::{ROUTE, register};

const HOUR: u32 = 60 * 60;
/// Hosted MCP clients register once for each user, all from a few addresses.
const PER_ADDRESS: u32 = 60;
const FOR_EVERYONE: u32 = 1000;

/// Adds to the server's metadata the ways that are switched on.
pub(crate) fn advertise(app: &App, metadata: &mut Value) {
    let policy = &app.settings.registration;
    if policy.dynamic {
        metadata["registration_endpoint"] = json!(app.issuer.endpoint(dynamic::ROUTE));
    }
    if policy.documents {
        metadata["client_id_metadata_document_supported"] = json!(true);
    }
}

/// Run at start-up, so that changed settings reach the clients that are there already.
pub async fn apply_policy(app: &App) -> Result<(), StoreError> {
    let policy = &app.settings.registration;
    if policy.dynamic || policy.documents {
        app.store.apply_registration_policy(policy, app.issuer.as_str(), app.now()).await?;
    }
    Ok(())
}

fn rate(what: &str, whose: impl Display, times: u32, window_seconds: u32) -> GuessLimit {
    GuessLimit::new(Digest::sha256(format!("{what}\n{whose}").as_bytes()), times, window_seconds)
}

/// Counts one attempt, on all nodes together.
async fn count(app: &App, rates: &[GuessLimit], refusal: &'static str) -> Result<(), OAuthError> {
    let now = app.now();
    let counted = app.store.count_attempt(rates, now).await?;
    counted.map_err(|until| OAuthError::throttled(refusal, now.seconds_until(until).max(1)))
}

async fn store_new(app: &App, client: Client, fresh_until: Option<Timestamp>) -> Result<(), OAuthError> {
    let (id, kind) = (client.id.clone(), client.settings.registration);
    match app.store.register_client(client, fresh_until, app.settings.registration.limit).await {
        Ok(true) => tracing::info!(client_id = id, ?kind, "a client registered itself"),
        Ok(false) => {
            tracing::warn!("a new client was turned away: --registration-limit is reached");
            return Err(OAuthError::try_later("this server has no room for more clients now"));
        }
        // Another request fetched the same document, or an operator took the id. Theirs stands.
        Err(StoreError::Conflict(_)) if fresh_until.is_some() => {}
        Err(error) => return Err(error.into()),
    }
    Ok(())
}
