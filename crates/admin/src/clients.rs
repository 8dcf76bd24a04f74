//! `/clients`.

pub(super) mod import;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{Client, ClientSecret, ClientSettings, PreviousSecret};
use tokenwheel_core::id::random_id;
use tokenwheel_core::secret::{self, prefix};
use tokenwheel_core::time::Timestamp;
use tokenwheel_oauth::hash_client_secret;
use tokenwheel_service::profile::{Profile, STANDARD};
use tokenwheel_service::{App, Problem};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Fields, Id, Query, patched};
use super::list::{List, Paging};
use super::openapi::{ClientChanges, NewClient};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create_client, list_clients))
        .routes(routes!(get_client, update_client, delete_client))
        .routes(routes!(replace_client_secret))
        .routes(routes!(count_late_retries))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Client)]
pub struct ClientView {
    pub client_id: String,
    /// Only in the answer that generated it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<String>,
    /// In place of `client_secret`, under a profile whose clients sign with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub integrator_key: Option<String>,
    /// Present while the secret before the last rotation still works.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_secret_expires_at: Option<Timestamp>,
    #[serde(flatten)]
    pub settings: ClientSettings,
    pub created_at: Timestamp,
}

impl ClientView {
    fn new(app: &App, client: Client, generated: Option<SecretString>) -> Self {
        let is_key = app.profiles.of(&client).has_integrator_key();
        let previous = client.secret.and_then(|secret| secret.previous_at(app.now()));
        let previous_secret_expires_at = previous.map(|previous| previous.expires_at);
        let mut settings = client.settings;
        if settings.audiences.is_empty() {
            settings.audiences.push(app.issuer.to_string());
        }
        let secret = generated.map(|secret| secret.expose_secret().to_owned());
        let (client_secret, integrator_key) = if is_key { (None, secret) } else { (secret, None) };
        Self {
            client_id: client.id,
            client_secret,
            integrator_key,
            previous_secret_expires_at,
            settings,
            created_at: client.created_at,
        }
    }
}

/// Register a client
#[utoipa::path(post, path = "/clients", request_body = NewClient, responses((status = 201, description = "The client", body = ClientView)))]
pub(super) async fn create_client(
    State(app): State<App>,
    Body(fields): Body<Fields>,
) -> Result<(StatusCode, Json<ClientView>), Problem> {
    let (client, generated) = new_client(&app, fields).await?;
    let client = app.store.create_client(client).await?;
    Ok((StatusCode::CREATED, Json(ClientView::new(&app, client, generated))))
}

/// List clients
#[utoipa::path(get, path = "/clients", params(Paging), responses((status = 200, description = "By client_id", body = List<ClientView>)))]
pub(super) async fn list_clients(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<List<ClientView>>, Problem> {
    let clients = app.store.list_clients(paging.page()?).await?;
    Ok(Json(
        paging
            .list(clients.into_iter().map(|client| ClientView::new(&app, client, None)), |view| view.client_id.clone()),
    ))
}

/// Get a client
#[utoipa::path(get, path = "/clients/{id}", params(("id" = String, Path)), responses((status = 200, description = "The client", body = ClientView)))]
pub(super) async fn get_client(State(app): State<App>, Id(id): Id) -> Result<Json<ClientView>, Problem> {
    let client = app.store.catalog().await?.client(&id).await?.ok_or_else(|| Problem::not_found("client", &id))?;
    Ok(Json(ClientView::new(&app, Client::clone(&client), None)))
}

/// Change a client
///
/// Fields that are left out stay as they are. New lifetimes apply to live sessions at once.
#[utoipa::path(patch, path = "/clients/{id}", params(("id" = String, Path)), request_body = ClientChanges, responses((status = 200, description = "The client", body = ClientView)))]
pub(super) async fn update_client(
    State(app): State<App>,
    Id(id): Id,
    Body(fields): Body<Fields>,
) -> Result<Json<ClientView>, Problem> {
    let change = change(&app, &id, fields).await?;
    let client = app
        .store
        .update_client(&id, app.issuer.as_str(), app.now(), change)
        .await?
        .ok_or_else(|| Problem::not_found("client", &id))?;
    Ok(Json(ClientView::new(&app, client, None)))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SecretRotation {
    /// How long the old secret keeps working. By default it stops at once, as it must after a leak.
    #[serde(default)]
    pub overlap_seconds: u32,
}

/// Generate a new secret for a client
///
/// Sessions are not affected. A secret from before the old one stops working at once.
#[utoipa::path(post, path = "/clients/{id}/secret", params(("id" = String, Path)), request_body = SecretRotation, responses((status = 200, description = "The client and its new secret", body = ClientView)))]
pub(super) async fn replace_client_secret(
    State(app): State<App>,
    Id(id): Id,
    Body(rotation): Body<SecretRotation>,
) -> Result<Json<ClientView>, Problem> {
    let (profile, now, overlaps) = (profile_of(&app, &id).await?, app.now(), rotation.overlap_seconds > 0);
    Invalid::unless(
        !(overlaps && profile.has_integrator_key()),
        "an integrator key cannot overlap with its successor: set the overlap to 0",
    )?;
    let generated = Some(generate_secret(profile));
    let new_secret = stored_form(&app, profile, &id, generated.as_ref()).await?;
    let change = move |_: &mut ClientSettings, secret: &mut Option<ClientSecret>| {
        let expires_at = now.plus_seconds(rotation.overlap_seconds);
        let previous = secret.as_ref().filter(|_| overlaps).map(|old| PreviousSecret {
            digest: old.digest,
            guessable: old.guessable,
            expires_at,
        });
        *secret = new_secret.map(|new| ClientSecret { previous, ..new });
        Ok(())
    };
    let client = app
        .store
        .update_client(&id, app.issuer.as_str(), now, change)
        .await?
        .ok_or_else(|| Problem::not_found("client", &id))?;
    Ok(Json(ClientView::new(&app, client, generated)))
}

#[derive(Serialize, ToSchema)]
pub struct LateRetries {
    pub sessions: u64,
}

/// Count the sessions that a late retry has ended
///
/// In each, the token before the current one came back, and no attempt key was in use. That is a lost reply or a theft:
/// under `rotation: recoverable` only the second ends a session. Sessions count until they are swept.
#[utoipa::path(get, path = "/clients/{id}/late-retries", params(("id" = String, Path)), responses((status = 200, description = "The count", body = LateRetries)))]
pub(super) async fn count_late_retries(State(app): State<App>, Id(id): Id) -> Result<Json<LateRetries>, Problem> {
    profile_of(&app, &id).await?;
    Ok(Json(LateRetries { sessions: app.store.count_ended_by_late_retry(&id).await? }))
}

/// Delete a client
///
/// All its tokens are revoked.
#[utoipa::path(delete, path = "/clients/{id}", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
pub(super) async fn delete_client(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    let deleted = app.store.delete_client(&id, app.now()).await?;
    deleted.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found("client", &id))
}

/// The client, and its secret if that was generated.
pub(super) async fn new_client(app: &App, mut fields: Fields) -> Result<(Client, Option<SecretString>), Problem> {
    let id = take_text(&mut fields, "client_id")?.unwrap_or_else(random_id);
    let profile = take_text(&mut fields, "profile")?.map_or(Ok(&STANDARD), |name| app.profiles.named(&name))?;
    let given = take_secret(&mut fields, profile)?;
    let settings = new_settings(profile, fields)?;

    let generated = (given.is_none() && settings.needs_secret()).then(|| generate_secret(profile));
    let secret = stored_form(app, profile, &id, given.as_ref().or(generated.as_ref())).await?;
    Ok((Client::new(id, settings, secret, app.now()), generated))
}

pub(super) async fn change(
    app: &App,
    id: &str,
    mut fields: Fields,
) -> Result<impl FnOnce(&mut ClientSettings, &mut Option<ClientSecret>) -> Result<(), Invalid> + use<>, Problem> {
    let same_id = take_text(&mut fields, "client_id")?.is_none_or(|given| given == id);
    Invalid::unless(same_id, "client_id cannot be changed")?;
    let profile = profile_of(app, id).await?;
    let new_secret = stored_form(app, profile, id, take_secret(&mut fields, profile)?.as_ref()).await?;
    let profiles = app.profiles;
    Ok(move |settings: &mut ClientSettings, secret: &mut Option<ClientSecret>| {
        let changed = changed_settings(profiles.named(&settings.profile)?, settings, fields)?;
        // Tokens that were issued under one of these must not become usable under another.
        Invalid::unless(changed.client_type == settings.client_type, "type cannot be changed: register a new client")?;
        Invalid::unless(changed.profile == settings.profile, "profile cannot be changed: register a new client")?;
        Invalid::unless(changed.wallet == settings.wallet, "wallet cannot be changed: register a new client")?;
        Invalid::unless(
            changed.kind == settings.kind,
            "kind only presets a new client: change the fields themselves, such as rotation",
        )?;
        *settings = changed;
        *secret = new_secret.or(secret.take().filter(|_| settings.needs_secret()));
        Ok(())
    })
}

/// The profile's preset, then the kind's, then the fields.
fn new_settings(profile: &Profile, fields: Fields) -> Result<ClientSettings, Invalid> {
    Invalid::unless(fields.contains_key("name"), "name is required")?;
    let preset = match patched(&profile.preset(), fields.clone())?.kind {
        Some(kind) => kind.preset(profile.preset()),
        None => profile.preset(),
    };
    changed_settings(profile, &preset, fields)
}

/// A profile's own default and added scopes need not be repeated in `scopes`.
fn changed_settings(profile: &Profile, current: &ClientSettings, fields: Fields) -> Result<ClientSettings, Invalid> {
    let mut settings = patched(current, fields)?;

    let in_use = |name: &str| settings.default_scopes.contains(name) || settings.added_scopes.contains(name);
    settings.scopes = settings.scopes.union(&profile.preset().scopes.filter(in_use));
    profile.check_settings(&settings)?;
    Ok(settings)
}

async fn profile_of(app: &App, id: &str) -> Result<&'static Profile, Problem> {
    let client = app.store.catalog().await?.client(id).await?.ok_or_else(|| Problem::not_found("client", id))?;
    Ok(app.profiles.of(&client))
}

fn generate_secret(profile: &Profile) -> SecretString {
    if profile.has_integrator_key() { secret::generate_key() } else { secret::generate(prefix::CLIENT_SECRET) }
}

/// An integrator key is the client's secret, so either field can give it.
fn take_secret(fields: &mut Fields, profile: &Profile) -> Result<Option<SecretString>, Invalid> {
    let (secret, key) = (take_text(fields, "client_secret")?, take_text(fields, "integrator_key")?);
    if key.is_some() {
        Invalid::unless(profile.has_integrator_key(), "a client with this profile has no integrator_key")?;
        Invalid::unless(secret.is_none(), "the integrator_key is the client_secret too: give only one of them")?;
    }
    Ok(secret.or(key).map(SecretString::from))
}

async fn stored_form(
    app: &App,
    profile: &Profile,
    client_id: &str,
    secret: Option<&SecretString>,
) -> Result<Option<ClientSecret>, Problem> {
    let Some(secret) = secret.map(ExposeSecret::expose_secret) else { return Ok(None) };
    let catalog = app.store.catalog().await?;
    let mut stored = hash_client_secret(&catalog.keys, secret);
    if let Some(seal) = profile.seal_integrator_key {
        stored.sealed = Some(seal(&catalog.keys, client_id, secret)?);
    }
    Invalid::check_text("client_secret", secret, 1000)?;
    Ok(Some(stored))
}

fn take_text(fields: &mut Fields, name: &str) -> Result<Option<String>, Invalid> {
    match fields.remove(name) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(_) => Err(Invalid(format!("{name} must be a string"))),
    }
}
