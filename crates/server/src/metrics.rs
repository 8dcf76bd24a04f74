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
        Self { registry, outcomes }
    }
}

impl Metrics {
    pub(crate) fn count(&self, outcome: Outcome) {
        self.outcomes[outcome as usize].inc();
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
