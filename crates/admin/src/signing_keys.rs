//! `/signing-keys` and `/signing-key-rotations`.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use tokenwheel_core::keys::{KeyState, SigningAlgorithm, SigningKey};
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::SigningKeyRecord;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Id, Query};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_signing_keys))
        .routes(routes!(rotate_signing_keys))
        .routes(routes!(withdraw_signing_key))
}

#[derive(Serialize, ToSchema)]
#[schema(as = SigningKey)]
pub struct SigningKeyView {
    /// The `kid` of the tokens that it signs.
    pub id: String,
    pub algorithm: SigningAlgorithm,
    pub state: KeyState,
    /// When it entered that state.
    pub since: Timestamp,
    /// When it is due to leave it.
    pub until: Option<Timestamp>,
    /// The public half. Null once it is withdrawn.
    #[schema(value_type = Option<Object>)]
    pub jwk: Option<serde_json::Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SigningKeyRotation {
    /// All of them, unless given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<SigningAlgorithm>,
}

/// List signing keys
#[utoipa::path(get, path = "/signing-keys", params(Paging), responses((status = 200, description = "By id", body = List<SigningKeyView>)))]
pub(super) async fn list_signing_keys(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<List<SigningKeyView>>, Problem> {
    Ok(Json(paging.of_all(views(&app).await?, |key| key.id.clone())?))
}

/// Publish new signing keys, which start to sign an hour later
#[utoipa::path(post, path = "/signing-key-rotations", request_body = SigningKeyRotation, responses((status = 200, description = "The next keys", body = List<SigningKeyView>)))]
pub(super) async fn rotate_signing_keys(
    State(app): State<App>,
    Body(rotation): Body<SigningKeyRotation>,
) -> Result<Json<List<SigningKeyView>>, Problem> {
    let algorithms = rotation.algorithm.as_ref().map_or(SigningAlgorithm::ALL.as_slice(), std::slice::from_ref);
    app.store.rotate_signing_keys(algorithms, app.now()).await?;
    let mut items = views(&app).await?;
    items.retain(|key| key.state == KeyState::Next && algorithms.contains(&key.algorithm));
    Ok(Json(List { items, next_cursor: None }))
}

/// Kill every token of a signing key at once
#[utoipa::path(post, path = "/signing-keys/{id}/withdrawal", params(("id" = String, Path)), responses((status = 200, description = "The withdrawn key", body = SigningKeyView)))]
pub(super) async fn withdraw_signing_key(State(app): State<App>, Id(id): Id) -> Result<Json<SigningKeyView>, Problem> {
    let not_found = || Problem::not_found("signing key", &id);
    if !app.store.withdraw_signing_key(id.parse().map_err(|_| not_found())?, app.now()).await? {
        return Err(not_found());
    }
    views(&app).await?.into_iter().find(|key| key.id.eq_ignore_ascii_case(&id)).map(Json).ok_or_else(not_found)
}

async fn views(app: &App) -> Result<Vec<SigningKeyView>, Problem> {
    let records = app.store.signing_key_records(app.settings.signing_key_rotation).await?;
    let catalog = app.store.catalog().await?;
    let view = |SigningKeyRecord { id, algorithm, state, since, until }| {
        let jwk = catalog.keys.signing_keys().iter().find(|key| key.id() == id).map(SigningKey::jwk);
        SigningKeyView { id: id.to_string(), algorithm, state, since, until, jwk }
    };
    Ok(records.into_iter().map(view).collect())
}
