//! All that one listener serves. Each request is given an id and counted here.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, NestedPath, Request, State};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::Response;
use tower::Service;

use super::admission::Refusal;
use super::request_id::{self, RequestId};
use crate::admin::Problem;
use crate::app::App;
use crate::metrics::RouteMetrics;
use crate::oauth::BusyRoute;

/// Stands for every path that no route has.
const NO_ROUTE: &str = "none";

#[derive(Clone)]
pub(crate) struct Routes {
    app: App,
    router: Router,
    /// Set if the busiest routes may skip the router, whose layers cost a twentieth of a refresh.
    shortcut: Option<Shortcut>,
}

#[derive(Clone)]
struct Shortcut {
    token: Arc<RouteMetrics>,
    introspect: Arc<RouteMetrics>,
}

impl Routes {
    /// An issuer with a path works whether or not a proxy strips that path.
    pub(crate) fn new(routes: Router<App>, app: &App) -> Self {
        let routes = routes
            .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route on this listener"))
            .layer(middleware::from_fn_with_state(app.clone(), observe))
            .with_state(app.clone());
        let router = match app.issuer.path_prefix() {
            "" => routes,
            // The bare routes come first, because a prefix such as `/oauth` would swallow some of them.
            prefix => {
                let prefixed = Router::new().without_v07_checks().nest_service(prefix, routes.clone());
                routes.clone().fallback_service(prefixed.fallback_service(routes))
            }
        };
        Self { app: app.clone(), router, shortcut: None }
    }

    /// For routes that include the OAuth endpoints.
    pub(crate) fn with_oauth(routes: Router<App>, app: &App) -> Self {
        let [token, introspect] = ["/oauth/token", "/oauth/introspect"].map(|route| app.metrics.requests.of(route));
        let logs_requests = tracing::enabled!(tracing::Level::DEBUG);
        Self { shortcut: (!logs_requests).then_some(Shortcut { token, introspect }), ..Self::new(routes, app) }
    }

    pub(super) async fn answer(&self, request: Request) -> Response {
        let id = RequestId::of(&request, &self.app.settings.trusted_proxies);
        with_id(id.during(self.route(request)).await, id)
    }

    /// Through the router, which knows the route's pattern. It gets no further than [`observe`].
    pub(super) async fn turn_away(&self, mut request: Request, refusal: Refusal) -> Response {
        let id = RequestId::of(&request, &self.app.settings.trusted_proxies);
        request.extensions_mut().insert(refusal);
        let Ok(response) = id.during(self.router.clone().call(request)).await;
        with_id(response, id)
    }

    async fn route(&self, request: Request) -> Response {
        if let Some(shortcut) = &self.shortcut
            && let Some(route) = BusyRoute::of(&request)
        {
            let metrics = match route {
                BusyRoute::Token => &shortcut.token,
                BusyRoute::Introspect => &shortcut.introspect,
            };
            let started = Instant::now();
            let response = route.answer(&self.app, request).await;
            metrics.record(response.status(), Some(started));
            return response;
        }
        let Ok(response) = self.router.clone().call(request).await;
        response
    }
}

fn with_id(mut response: Response, id: RequestId) -> Response {
    if let Some(id) = id.header_value() {
        response.headers_mut().insert(request_id::HEADER, id);
    }
    response
}

/// Goes by the route's pattern, because a real path or query can hold a secret, and has no bound.
async fn observe(State(app): State<App>, request: Request, next: Next) -> Response {
    let (method, matched) = (request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let prefix = request.extensions().get::<NestedPath>().map_or("", NestedPath::as_str);
    let route = match matched.as_ref().map(|matched| matched.as_str().strip_prefix(prefix)) {
        Some(Some("")) => "/",
        Some(Some(route)) => route,
        _ => NO_ROUTE,
    };
    let started = Instant::now();
    let refusal = request.extensions().get::<Refusal>().copied();
    let response = match refusal {
        Some(refusal) => Box::pin(refusal.answer(&app, request)).await,
        None => next.run(request).await,
    };
    // Quick refusals would hide how slow the other answers are.
    app.metrics.requests.of(route).record(response.status(), refusal.is_none().then_some(started));
    let status = response.status().as_u16();
    tracing::debug!(%method, route, status, seconds = started.elapsed().as_secs_f64(), "request");
    response
}
