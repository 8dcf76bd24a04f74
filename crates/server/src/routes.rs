//! The route table: what each listener serves.

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokenwheel_pages::kit::ListenerAudience;
use tokenwheel_service::routes::{Routes, Traffic};
use tokenwheel_service::{App, Problem, metrics};

use crate::admission::Admission;
use crate::health;

/// With no listener for operators, that is every route.
pub(crate) fn public(app: &App) -> Routes {
    let routes = tokenwheel_oauth::routes(app).merge(tokenwheel_profiles::routes(app)).merge(health::routes());
    if app.settings.admin_listen.is_some() {
        return routes.merge(pages(app, ListenerAudience::Public));
    }
    routes
        .merge(pages(app, ListenerAudience::Everyone))
        .merge(tokenwheel_admin::routes(app))
        .merge(Routes::new(Traffic::Operators, tokenwheel_admin::guard(metrics_route(), app)))
}

/// For `--admin-listen`, where the metrics need no token.
pub(crate) fn for_operators(app: &App) -> Routes {
    tokenwheel_admin::routes(app)
        .merge(pages(app, ListenerAudience::Operators))
        .merge(Routes::new(Traffic::Operators, metrics_route()))
        .merge(health::routes())
}

/// `routes` behind limits of their own. An issuer with a path works whether or not a proxy strips that path.
pub(crate) fn into_router(routes: Routes, app: &App) -> Router {
    let admission = Admission::new(app);
    let routes = routes
        .merge(Routes::new(Traffic::Others, Router::new().fallback(not_found)))
        .into_router(|traffic, router| admission.limit(traffic, router))
        .with_state(app.clone());
    match app.issuer.path_prefix() {
        "" => routes,
        // The bare routes come first, because a prefix such as `/oauth` would swallow some of them.
        prefix => {
            let prefixed = Router::new().without_v07_checks().nest_service(prefix, routes.clone());
            routes.clone().fallback_service(prefixed.fallback_service(routes))
        }
    }
}

async fn not_found(State(app): State<App>, method: Method, uri: Uri, headers: HeaderMap) -> Response {
    let page = tokenwheel_pages::not_found::page(app, &method, &uri, &headers).await;
    page.unwrap_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, "there is no such route on this listener").into_response()
    })
}

fn pages(app: &App, audience: ListenerAudience) -> Routes {
    tokenwheel_pages::routes(app, audience).merge(tokenwheel_console::routes(app, audience))
}

fn metrics_route() -> Router<App> {
    Router::new().route("/metrics", get(metrics::render))
}
