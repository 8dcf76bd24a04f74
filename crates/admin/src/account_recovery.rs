//! `/users/{id}/password-reset-links` and `/users/{id}/totp`: for users who are locked out.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use tokenwheel_service::password_reset::ResetLink;
use tokenwheel_service::{App, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::Id;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_password_reset_link)).routes(routes!(remove_totp))
}

/// Make a link at which a user sets a new password
///
/// It works once, for an hour. Setting the password ends all the user's sessions. A user with TOTP still needs a code to sign in.
#[utoipa::path(post, path = "/users/{id}/password-reset-links", params(("id" = String, Path)), responses((status = 201, description = "The link, shown once", body = ResetLink)))]
pub(super) async fn create_password_reset_link(
    State(app): State<App>,
    Id(id): Id,
) -> Result<(StatusCode, Json<ResetLink>), Problem> {
    let user = app.store.user(&id).await?.ok_or_else(|| Problem::not_found("user", &id))?;
    Ok((StatusCode::CREATED, Json(ResetLink::issue(&app, &user).await?)))
}

/// Turn off a user's TOTP
///
/// For a user who has lost both the authenticator and the recovery codes.
#[utoipa::path(delete, path = "/users/{id}/totp", params(("id" = String, Path)), responses((status = 204, description = "It is off, or already was")))]
pub(super) async fn remove_totp(State(app): State<App>, Id(id): Id) -> Result<StatusCode, Problem> {
    app.store.user(&id).await?.ok_or_else(|| Problem::not_found("user", &id))?;
    // The guard records who did it.
    app.store.disable_totp(&id, None).await?;
    Ok(StatusCode::NO_CONTENT)
}
