//! `/scopes`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use tokenwheel_core::scope::ScopeDefinition;
use tokenwheel_service::{App, Problem};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Fields, Id, Query, patched};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_scopes)).routes(routes!(put_scope, get_scope, update_scope, delete_scope))
}

#[derive(Serialize, ToSchema)]
#[schema(as = Scope)]
pub struct ScopeView {
    pub name: String,
    #[serde(flatten)]
    pub definition: ScopeDefinition,
}

fn view(name: String, definition: Option<ScopeDefinition>) -> Result<Json<ScopeView>, Problem> {
    let definition = definition.ok_or_else(|| Problem::not_found("definition of the scope", &name))?;
    Ok(Json(ScopeView { name, definition }))
}

/// Define a scope
///
/// A scope needs no definition to be used.
#[utoipa::path(put, path = "/scopes/{name}", params(("name" = String, Path)), request_body = ScopeDefinition, responses((status = 200, description = "The scope", body = ScopeView)))]
pub(super) async fn put_scope(
    State(app): State<App>,
    Id(name): Id,
    Body(definition): Body<ScopeDefinition>,
) -> Result<Json<ScopeView>, Problem> {
    let stored = app.store.replace_scope(&name, Some(definition), app.now()).await?;
    view(name, stored)
}

/// List defined scopes
#[utoipa::path(get, path = "/scopes", params(Paging), responses((status = 200, description = "By name", body = List<ScopeView>)))]
pub(super) async fn list_scopes(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<List<ScopeView>>, Problem> {
    let definitions = app.store.catalog().await?.scopes.defined.clone();
    let views = definitions.into_iter().map(|(name, definition)| ScopeView { name, definition });
    Ok(Json(paging.of_all(views.collect(), |scope| scope.name.clone())?))
}

/// Get a scope
#[utoipa::path(get, path = "/scopes/{name}", params(("name" = String, Path)), responses((status = 200, description = "The scope", body = ScopeView)))]
pub(super) async fn get_scope(State(app): State<App>, Id(name): Id) -> Result<Json<ScopeView>, Problem> {
    let definition = app.store.catalog().await?.scope_definition(&name)?.cloned();
    view(name, definition)
}

/// Change a scope
///
/// Fields that are left out stay as they are.
#[utoipa::path(patch, path = "/scopes/{name}", params(("name" = String, Path)), request_body = ScopeDefinition, responses((status = 200, description = "The scope", body = ScopeView)))]
pub(super) async fn update_scope(
    State(app): State<App>,
    Id(name): Id,
    Body(fields): Body<Fields>,
) -> Result<Json<ScopeView>, Problem> {
    let stored = app
        .store
        .change_scope(&name, app.now(), |current| current.map(|current| patched(&current, fields)).transpose())
        .await?;
    view(name, stored)
}

/// Delete a scope's definition
///
/// Clients that list the scope can still use it.
#[utoipa::path(delete, path = "/scopes/{name}", params(("name" = String, Path)), responses((status = 204, description = "Deleted")))]
pub(super) async fn delete_scope(State(app): State<App>, Id(name): Id) -> Result<StatusCode, Problem> {
    if matches!(app.store.catalog().await?.scope_definition(&name), Ok(None)) {
        return Err(Problem::not_found("definition of the scope", &name));
    }
    app.store.replace_scope(&name, None, app.now()).await?;
    Ok(StatusCode::NO_CONTENT)
}
