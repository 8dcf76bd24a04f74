//! `/operators` and `/clients/{id}/owners`: who may use the console.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::Role;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Id, Query};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_operators))
        .routes(routes!(add_operator, remove_operator))
        .routes(routes!(list_owners))
        .routes(routes!(add_owner, remove_owner))
}

#[derive(Serialize, ToSchema)]
pub struct RoleHolder {
    pub subject: String,
    pub username: Option<String>,
}

/// List operators
#[utoipa::path(get, path = "/operators", params(Paging), responses((status = 200, description = "By subject", body = List<RoleHolder>)))]
pub(super) async fn list_operators(
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<List<RoleHolder>>, Problem> {
    list(&app, Role::Operator, &paging).await
}

/// Make a user an operator
///
/// An operator can do in the console all that this API can.
#[utoipa::path(put, path = "/operators/{subject}", params(("subject" = String, Path)), responses((status = 204, description = "Done")))]
pub(super) async fn add_operator(State(app): State<App>, Id(subject): Id) -> Result<StatusCode, Problem> {
    done(app.store.grant_role(&subject, Role::Operator).await?, "user", &subject)
}

/// Take away a user's role as operator
#[utoipa::path(delete, path = "/operators/{subject}", params(("subject" = String, Path)), responses((status = 204, description = "Done")))]
pub(super) async fn remove_operator(State(app): State<App>, Id(subject): Id) -> Result<StatusCode, Problem> {
    done(app.store.withdraw_role(&subject, Role::Operator).await?, "operator", &subject)
}

/// List a client's owners
#[utoipa::path(get, path = "/clients/{id}/owners", params(("id" = String, Path), Paging), responses((status = 200, description = "By subject", body = List<RoleHolder>)))]
pub(super) async fn list_owners(
    State(app): State<App>,
    Id(id): Id,
    Query(paging): Query<Paging>,
) -> Result<Json<List<RoleHolder>>, Problem> {
    list(&app, owner_of(&app, id).await?, &paging).await
}

/// Make a user an owner of a client
///
/// An owner sees the app's dashboard, and what its users have shared with it.
#[utoipa::path(put, path = "/clients/{id}/owners/{subject}", params(("id" = String, Path), ("subject" = String, Path)), responses((status = 204, description = "Done")))]
pub(super) async fn add_owner(
    State(app): State<App>,
    Id((id, subject)): Id<(String, String)>,
) -> Result<StatusCode, Problem> {
    done(app.store.grant_role(&subject, owner_of(&app, id).await?).await?, "user", &subject)
}

/// Take away a user's role as owner of a client
#[utoipa::path(delete, path = "/clients/{id}/owners/{subject}", params(("id" = String, Path), ("subject" = String, Path)), responses((status = 204, description = "Done")))]
pub(super) async fn remove_owner(
    State(app): State<App>,
    Id((id, subject)): Id<(String, String)>,
) -> Result<StatusCode, Problem> {
    done(app.store.withdraw_role(&subject, Role::Owner(id)).await?, "owner", &subject)
}

async fn owner_of(app: &App, client_id: String) -> Result<Role, Problem> {
    app.store.catalog().await?.client(&client_id).await?.ok_or_else(|| Problem::not_found("client", &client_id))?;
    Ok(Role::Owner(client_id))
}

async fn list(app: &App, role: Role, paging: &Paging) -> Result<Json<List<RoleHolder>>, Problem> {
    let subjects = paging.of_all(app.store.holders_of(role).await?, String::clone)?;
    let mut items = Vec::new();
    for subject in subjects.items {
        items.push(RoleHolder { username: app.store.user(&subject).await?.and_then(|user| user.username), subject });
    }
    Ok(Json(List { items, next_cursor: subjects.next_cursor }))
}

fn done(found: bool, what: &str, id: &str) -> Result<StatusCode, Problem> {
    found.then_some(StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found(what, id))
}
