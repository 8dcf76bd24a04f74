//! `/signing-keys`.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use tokenwheel_core::keys::SigningAlgorithm;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Problem;
use super::input::Query;
use super::list::{List, Paging};
use crate::app::App;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_signing_keys))
}

#[derive(Serialize, ToSchema)]
#[schema(as = SigningKey)]
struct SigningKeyView {
    /// The `kid` of the tokens that it signs.
    id: String,
    algorithm: SigningAlgorithm,
    /// The public half.
    #[schema(value_type = Object)]
    jwk: serde_json::Value,
}

/// List signing keys
#[utoipa::path(get, path = "/signing-keys", params(Paging), responses((status = 200, description = "By id", body = List<SigningKeyView>)))]
async fn list_signing_keys(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<List<SigningKeyView>>, Problem> {
    let catalog = app.store.catalog().await?;
    let keys = catalog.keys.signing_keys().iter().map(|key| SigningKeyView {
        id: key.id().to_string(),
        algorithm: key.algorithm(),
        jwk: key.jwk(),
    });
    Ok(Json(paging.of_all(keys.collect(), |key| key.id.clone())?))
}
