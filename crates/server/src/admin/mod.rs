//! The admin API, under `/admin/v1`.

mod app_keys;
mod clients;
mod input;
mod list;
mod login_challenges;
mod openapi;
mod problem;
mod references;
mod revocations;
mod scopes;
mod sessions;
mod users;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use tokenwheel_core::secret::Digest;
use utoipa_axum::router::OpenApiRouter;

pub(crate) use self::problem::Problem;
use crate::app::App;
use crate::http::authorization;

/// The routes and their OpenAPI document come from one list, so they cannot drift apart.
pub(crate) fn routes(app: &App) -> Router<App> {
    let operations = OpenApiRouter::new()
        .merge(clients::routes())
        .merge(app_keys::routes())
        .merge(users::routes())
        .merge(scopes::routes())
        .merge(sessions::routes())
        .merge(references::routes())
        .merge(login_challenges::routes())
        .merge(revocations::routes());
    let (api, document) = OpenApiRouter::new().nest("/admin/v1", operations).split_for_parts();
    let api = api.method_not_allowed_fallback(async || {
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that HTTP method: see the Allow header")
    });
    guard(api, app).merge(openapi::routes(document))
}

/// Makes `routes` ask for the admin token.
pub(crate) fn guard(routes: Router<App>, app: &App) -> Router<App> {
    routes.route_layer(middleware::from_fn_with_state(app.clone(), require_token))
}

async fn require_token(State(app): State<App>, request: Request, next: Next) -> Response {
    let mut response = match authorization(request.headers(), "Bearer") {
        Some(token) if Digest::sha256(token.as_bytes()) == app.admin_token => next.run(request).await,
        Some(_) => Problem::new(StatusCode::UNAUTHORIZED, "the admin token is wrong").into_response(),
        None => Problem::new(StatusCode::UNAUTHORIZED, "send the admin token as Authorization: Bearer <token>")
            .into_response(),
    };
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
