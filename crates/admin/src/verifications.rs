//! `/users/{id}/verifications`.

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use tokenwheel_core::sharing::{Review, VerificationStatus};
use tokenwheel_core::user::Attributes;
use tokenwheel_service::{App, Problem};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::{Body, Id, Query};
use super::list::{List, Paging};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_verifications)).routes(routes!(put_verification))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewReview {
    status: VerificationStatus,
    /// The attributes as they were checked; null for one that was absent. If one differs by now, the answer is 409.
    #[schema(value_type = Option<Object>)]
    details: Option<Attributes>,
}

/// Set the status of a user's verification
///
/// It holds until one of the attributes that the verification covers changes.
#[utoipa::path(put, path = "/users/{id}/verifications/{name}", params(("id" = String, Path), ("name" = String, Path)), request_body = NewReview, responses((status = 200, description = "The review", body = Review)))]
async fn put_verification(
    State(app): State<App>,
    Id((id, name)): Id<(String, String)>,
    Body(new): Body<NewReview>,
) -> Result<Json<Review>, Problem> {
    let review = app.store.record_review(&id, &name, new.status, new.details.unwrap_or_default(), app.now()).await?;
    review.map(Json).ok_or_else(|| Problem::not_found("user", &id))
}

/// List a user's reviewed verifications
#[utoipa::path(get, path = "/users/{id}/verifications", params(("id" = String, Path), Paging), responses((status = 200, description = "By name", body = List<Review>)))]
async fn list_verifications(
    State(app): State<App>,
    Id(id): Id,
    Query(paging): Query<Paging>,
) -> Result<Json<List<Review>>, Problem> {
    let user = app.store.user_details(&id).await?.ok_or_else(|| Problem::not_found("user", &id))?;
    Ok(Json(paging.of_all(user.reviews, |review| review.name.clone())?))
}
