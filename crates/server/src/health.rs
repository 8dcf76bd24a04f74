//! Probes for load balancers and supervisors.

use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};

use crate::admin::Problem;
use crate::app::App;

pub(crate) fn routes() -> Router<App> {
    Router::new().route("/health/live", get(Json(json!({"status": "live"})))).route("/health/ready", get(ready))
}

async fn ready(State(app): State<App>) -> Result<Json<Value>, Problem> {
    if app.leaving.load(Ordering::Relaxed) {
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the server is shutting down"));
    }
    app.store.ping().await?;
    Ok(Json(json!({"status": "ready"})))
}
