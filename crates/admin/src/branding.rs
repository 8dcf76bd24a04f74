//! `/branding`.

use axum::Json;
use axum::extract::State;
use tokenwheel_core::branding::Branding;
use tokenwheel_service::{App, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::input::Body;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(get_branding, set_branding))
}

/// Get the name, colours and logo that users see
#[utoipa::path(get, path = "/branding", responses((status = 200, description = "The branding", body = Branding)))]
pub(super) async fn get_branding(State(app): State<App>) -> Result<Json<Branding>, Problem> {
    Ok(Json(app.store.branding().await?))
}

/// Replace the name, colours and logo that users see
#[utoipa::path(put, path = "/branding", request_body = Branding, responses((status = 200, description = "The branding", body = Branding)))]
pub(super) async fn set_branding(
    State(app): State<App>,
    Body(branding): Body<Branding>,
) -> Result<Json<Branding>, Problem> {
    app.store.set_branding(branding.clone()).await?;
    Ok(Json(branding))
}
