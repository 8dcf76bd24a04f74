//! `/references`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use tokenwheel_core::Invalid;
use tokenwheel_oauth::reference::{IssuedReference, Reference};
use tokenwheel_service::{App, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::Body;
use super::sessions::NewSession;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(create_reference))
}

/// Make a single-use reference to a token
///
/// Takes what starting a session takes. The session starts when the reference is spent, within the client's `reference_ttl`.
#[utoipa::path(post, path = "/references", request_body = NewSession, responses((status = 201, description = "The reference, shown once", body = IssuedReference)))]
async fn create_reference(
    State(app): State<App>,
    Body(new): Body<NewSession>,
) -> Result<(StatusCode, Json<IssuedReference>), Problem> {
    Invalid::check_id("subject", &new.subject)?;
    let catalog = app.store.catalog().await?;
    let (client, scope, purpose) = new.check(&catalog).await?;
    let reference = Reference::new(&client, scope, purpose)?;
    let user = app.store.user_or_create(&new.subject, app.now()).await?;
    Invalid::unless(!user.standing.disabled, "the user is disabled")?;
    Ok((StatusCode::CREATED, Json(reference.issue(&app, &client, &user).await?)))
}
