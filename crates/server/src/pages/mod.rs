//! What browsers see.

use axum::Router;

use crate::app::App;

pub(crate) fn routes(_app: &App) -> Router<App> {
    Router::new()
}
