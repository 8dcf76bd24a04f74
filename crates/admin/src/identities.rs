//! `/users/{id}/identities`: the providers' subjects that sign in as a user.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use tokenwheel_core::Invalid;
use tokenwheel_oauth::upstream::check_subject;
use tokenwheel_service::{App, Problem};
use tokenwheel_store::{ChangedBy, Identity};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::account_recovery::find;
use super::input::{Body, Id, Query};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_identities)).routes(routes!(link_identity, unlink_identity))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewIdentity {
    /// The `sub` of the provider's ID tokens. It is seldom the e-mail address.
    upstream_subject: String,
}

/// List a user's identities at providers
#[utoipa::path(get, path = "/users/{id}/identities", params(("id" = String, Path), Paging), responses((status = 200, description = "By provider", body = List<Identity>)))]
async fn list_identities(
    State(app): State<App>,
    Id(id): Id,
    Query(paging): Query<Paging>,
) -> Result<Json<List<Identity>>, Problem> {
    let identities = app.store.identities(&find(&app, &id).await?.id).await?;
    Ok(Json(paging.of_all(identities, |identity| identity.provider.clone())?))
}

/// Let a provider's subject sign in as a user
#[utoipa::path(put, path = "/users/{id}/identities/{provider}", params(("id" = String, Path), ("provider" = String, Path)), request_body = NewIdentity, responses((status = 200, description = "The identity", body = Identity)))]
async fn link_identity(
    State(app): State<App>,
    Id((id, provider)): Id<(String, String)>,
    Body(NewIdentity { upstream_subject }): Body<NewIdentity>,
) -> Result<Json<Identity>, Problem> {
    check_subject(&upstream_subject)?;
    let user = find(&app, &id).await?;
    Invalid::unless(!user.is_for_programs(), "a user with a password key cannot sign in on the pages")?;
    let identity = Identity { provider: provider.clone(), upstream_subject, created_at: app.now() };
    let linked = app.store.link_identity(&user, identity, ChangedBy::Operator).await?;
    linked.map(Json).ok_or_else(|| Problem::not_found("provider", &provider))
}

/// Unlink a user from a provider
///
/// The user's browser sign-ins and unused codes end. Sessions stay.
#[utoipa::path(delete, path = "/users/{id}/identities/{provider}", params(("id" = String, Path), ("provider" = String, Path)), responses((status = 204, description = "Unlinked")))]
async fn unlink_identity(
    State(app): State<App>,
    Id((id, provider)): Id<(String, String)>,
) -> Result<StatusCode, Problem> {
    let unlinked =
        app.store.unlink_identity(&find(&app, &id).await?, &provider, ChangedBy::Operator, app.now()).await?;
    unlinked.map(|_| StatusCode::NO_CONTENT).ok_or_else(|| Problem::not_found("link to the provider", &provider))
}
