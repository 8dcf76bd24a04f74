//! `/clients/{id}/app-keys`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tokenwheel_core::id::random_id;
use tokenwheel_core::secret::{self, Digest, ExposeSecret, prefix};
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::AppKey;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Id, Query};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_app_key, list_app_keys)).routes(routes!(delete_app_key))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAppKey {
    /// Only servers that run with this `--environment` accept the key. By default, this server's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub environment: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = AppKey)]
pub struct AppKeyView {
    pub id: String,
    /// Only in the answer that generated it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    pub client_id: String,
    pub environment: String,
    pub created_at: Timestamp,
}

impl From<AppKey> for AppKeyView {
    fn from(AppKey { id, client_id, environment, created_at, .. }: AppKey) -> Self {
        Self { id, key: None, client_id, environment, created_at }
    }
}

/// Generate an app key
///
/// A client can have several. To rotate one, create the next, ship it, then delete the old one.
#[utoipa::path(post, path = "/clients/{id}/app-keys", params(("id" = String, Path)), request_body = NewAppKey, responses((status = 201, description = "The key", body = AppKeyView)))]
pub(super) async fn create_app_key(
    State(app): State<App>,
    Id(client_id): Id,
    Body(new): Body<NewAppKey>,
) -> Result<(StatusCode, Json<AppKeyView>), Problem> {
    let secret = secret::generate(prefix::APP_KEY);
    let key = AppKey {
        id: random_id(),
        client_id,
        environment: new.environment.unwrap_or_else(|| app.settings.environment.clone()),
        digest: Digest::sha256(secret.expose_secret().as_bytes()),
        created_at: app.now(),
    };
    if !app.store.create_app_key(key.clone()).await? {
        return Err(Problem::not_found("client", &key.client_id));
    }
    Ok((StatusCode::CREATED, Json(AppKeyView { key: Some(secret.expose_secret().to_owned()), ..key.into() })))
}

/// List a client's app keys
#[utoipa::path(get, path = "/clients/{id}/app-keys", params(("id" = String, Path), Paging), responses((status = 200, description = "By id", body = List<AppKeyView>)))]
pub(super) async fn list_app_keys(
    State(app): State<App>,
    Id(client_id): Id,
    Query(paging): Query<Paging>,
) -> Result<Json<List<AppKeyView>>, Problem> {
    let catalog = app.store.catalog().await?;
    catalog.client(&client_id).await?.ok_or_else(|| Problem::not_found("client", &client_id))?;
    let keys = catalog.app_keys.values().filter(|key| key.client_id == client_id).cloned().map(AppKeyView::from);
    Ok(Json(paging.of_all(keys.collect(), |key| key.id.clone())?))
}

/// Revoke an app key
#[utoipa::path(delete, path = "/clients/{id}/app-keys/{key_id}", params(("id" = String, Path), ("key_id" = String, Path)), responses((status = 204, description = "Revoked")))]
pub(super) async fn delete_app_key(
    State(app): State<App>,
    Id((client_id, id)): Id<(String, String)>,
) -> Result<StatusCode, Problem> {
    let deleted = app.store.delete_app_key(&client_id, &id).await?;
    deleted.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found("app key", &id))
}
