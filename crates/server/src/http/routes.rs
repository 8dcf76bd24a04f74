//! All that one listener serves.

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::Response;
use tower::Service;

use crate::admin::Problem;
use crate::app::App;
use crate::oauth::BusyRoute;

#[derive(Clone)]
pub(crate) struct Routes {
    router: Router,
    /// Set if the busiest routes may skip the router, whose layers cost a twentieth of a refresh.
    shortcut: Option<App>,
}

impl Routes {
    /// An issuer with a path works whether or not a proxy strips that path.
    pub(crate) fn new(routes: Router<App>, app: &App) -> Self {
        let mut routes =
            routes.fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route on this listener"));
        if logs_requests() {
            routes = routes.layer(middleware::from_fn(log_request));
        }
        let routes = routes.with_state(app.clone());
        let router = match app.issuer.path_prefix() {
            "" => routes,
            // The bare routes come first, because a prefix such as `/oauth` would swallow some of them.
            prefix => {
                let prefixed = Router::new().without_v07_checks().nest_service(prefix, routes.clone());
                routes.clone().fallback_service(prefixed.fallback_service(routes))
            }
        };
        Self { router, shortcut: None }
    }

    /// For routes that include the OAuth endpoints.
    pub(crate) fn with_oauth(routes: Router<App>, app: &App) -> Self {
        Self { shortcut: (!logs_requests()).then(|| app.clone()), ..Self::new(routes, app) }
    }

    pub(super) async fn answer(&self, request: Request) -> Response {
        if let Some(app) = &self.shortcut
            && let Some(route) = BusyRoute::of(&request)
        {
            return route.answer(app, request).await;
        }
        let Ok(response) = self.router.clone().call(request).await;
        response
    }
}

fn logs_requests() -> bool {
    tracing::enabled!(tracing::Level::DEBUG)
}

/// Logs the route's pattern, because a real path or query can hold a secret.
async fn log_request(request: Request, next: Next) -> Response {
    let method = request.method().clone();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let response = next.run(request).await;
    let route = route.as_ref().map_or("none", MatchedPath::as_str);
    tracing::debug!(%method, route, status = response.status().as_u16(), "request");
    response
}
