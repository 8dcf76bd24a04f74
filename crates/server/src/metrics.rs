//! Counters in the OpenMetrics text format. No label holds anything that a request chose.

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use strum::VariantArray;
use tokenwheel_store::StoreError;

use crate::admin::Problem;
use crate::app::App;

/// What the token endpoint did with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Outcome {
    Login,
    Refresh,
    Retry,
    Reuse,
    ClientCredentials,
    Refused,
    Unavailable,
}

pub(crate) struct Metrics {
    registry: Registry,
    /// Indexed by [`Outcome`].
    outcomes: Vec<Counter>,
    /// How much of each count is in the database already.
    saved: tokio::sync::Mutex<Vec<u64>>,
}

impl Default for Metrics {
    fn default() -> Self {
        let family = Family::<[(&str, &str); 1], Counter>::default();
        let outcomes = Outcome::VARIANTS
            .iter()
            .map(|outcome| family.get_or_create(&[("outcome", outcome.into())]).clone())
            .collect();
        let mut registry = Registry::with_prefix("tokenwheel");
        registry.register("token_requests", "Requests for tokens, by outcome", family);
        Self { registry, outcomes, saved: vec![0; Outcome::VARIANTS.len()].into() }
    }
}

impl Metrics {
    pub(crate) fn count(&self, outcome: Outcome) {
        self.outcomes[outcome as usize].inc();
    }
}

/// Adds this node's new counts to the database, where the console's charts come from.
pub(crate) async fn save(app: &App) -> Result<(), StoreError> {
    let mut saved = app.metrics.saved.lock().await;
    let totals: Vec<u64> = app.metrics.outcomes.iter().map(Counter::get).collect();
    if totals != *saved {
        let news = Outcome::VARIANTS
            .iter()
            .zip(&totals)
            .zip(saved.iter())
            .map(|((outcome, total), saved)| (outcome.into(), total - saved));
        app.store.add_activity(news.filter(|(_, count)| *count > 0).collect(), app.now()).await?;
        *saved = totals;
    }
    Ok(())
}

pub(crate) async fn keep_saving(app: App) {
    loop {
        tokio::time::sleep(std::time::Duration::from_secs(30)).await;
        // What cannot be saved now is saved next time.
        let _ = save(&app).await;
    }
}

pub(crate) fn routes() -> Router<App> {
    Router::new().route("/metrics", get(render))
}

async fn render(State(app): State<App>) -> Result<impl IntoResponse, Problem> {
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &app.metrics.registry)
        .map_err(|error| Problem::unavailable(&error))?;
    Ok(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}
