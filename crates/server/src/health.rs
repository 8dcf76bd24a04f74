//! Probes for load balancers and supervisors.

use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokenwheel_service::routes::{Routes, Traffic};
use tokenwheel_service::{App, Problem};

pub(crate) fn routes() -> Routes {
    let live = get(Json(json!({"status": "live"})));
    Routes::new(Traffic::Unlimited, Router::new().route("/health/live", live).route("/health/ready", get(ready)))
}

async fn ready(State(app): State<App>) -> Result<Json<Value>, Problem> {
    if app.leaving.load(Ordering::Relaxed) {
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the server is shutting down"));
    }
    app.store.ping().await?;
    Ok(Json(json!({"status": "ready"})))
}
