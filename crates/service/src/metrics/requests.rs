//! Answers and their durations, by route.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use axum::http::StatusCode;
use parking_lot::RwLock;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

const STATUS_CLASSES: [&str; 4] = ["2xx", "3xx", "4xx", "5xx"];
const BUCKET_SECONDS: [f64; 11] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0];

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Requests {
    answers: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    routes: RwLock<HashMap<String, Arc<RouteMetrics>>>,
}

pub struct RouteMetrics {
    pattern: String,
    /// In the order of [`STATUS_CLASSES`].
    answers: [Counter; 4],
    duration: Histogram,
}

impl Requests {
    pub(super) fn new(registry: &mut Registry) -> Self {
        let answers = Family::<Labels<2>, Counter>::default();
        let durations = Family::<Labels<1>, Histogram>::new_with_constructor(|| Histogram::new(BUCKET_SECONDS));
        registry.register("http_requests", "Answers, by route and class of status", answers.clone());
        registry.register("http_request_duration_seconds", "Time to answer, by route", durations.clone());
        Self { answers, durations, routes: RwLock::default() }
    }

    /// `route` must be a pattern of ours, and never a request's path.
    pub fn of(&self, route: &str) -> Arc<RouteMetrics> {
        if let Some(known) = self.routes.read().get(route) {
            return known.clone();
        }
        let label = || ("route", route.to_owned());
        let answers =
            STATUS_CLASSES.map(|class| self.answers.get_or_create(&[label(), ("status", class.to_owned())]).clone());
        let duration = self.durations.get_or_create(&[label()]).clone();
        let new = Arc::new(RouteMetrics { pattern: route.to_owned(), answers, duration });
        self.routes.write().insert(route.to_owned(), new.clone());
        new
    }
}

impl RouteMetrics {
    pub fn pattern(&self) -> &str {
        &self.pattern
    }

    pub fn record(&self, status: StatusCode, started: Option<Instant>) {
        self.answers[usize::from(status.as_u16() / 100).clamp(2, 5) - 2].inc();
        if let Some(started) = started {
            self.duration.observe(started.elapsed().as_secs_f64());
        }
    }
}
