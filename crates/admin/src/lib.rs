//! The admin API, under `/admin/v1`.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod access;
mod account_recovery;
mod activity;
mod admin_tokens;
mod app_keys;
mod audit;
mod branding;
mod clients;
mod consents;
mod handoff_grants;
mod identities;
mod imports;
pub mod in_process;
mod input;
mod list;
mod login_challenges;
mod openapi;
mod providers;
mod references;
mod revocations;
mod roles;
mod scopes;
mod sessions;
mod signing_keys;
mod users;
mod verifications;
mod webhooks;

use std::sync::LazyLock;

use axum::Router;
use axum::http::StatusCode;
use tokenwheel_service::routes::{Routes, Traffic};
use tokenwheel_service::{App, Problem};
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;

pub use self::access::guard;

const PREFIX: &str = "/admin/v1";

/// The routes and their OpenAPI document come from one list, so they cannot drift apart.
static OPERATIONS: LazyLock<(Router<App>, OpenApi)> = LazyLock::new(|| {
    let operations = [
        account_recovery::routes(),
        activity::routes(),
        admin_tokens::routes(),
        app_keys::routes(),
        audit::routes(),
        branding::routes(),
        clients::routes(),
        consents::routes(),
        handoff_grants::routes(),
        identities::routes(),
        imports::routes(),
        login_challenges::routes(),
        providers::routes(),
        references::routes(),
        revocations::routes(),
        roles::routes(),
        scopes::routes(),
        sessions::routes(),
        signing_keys::routes(),
        users::routes(),
        verifications::routes(),
        webhooks::routes(),
    ];
    let operations = operations.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::merge);
    let (api, document) = OpenApiRouter::new().nest(PREFIX, operations).split_for_parts();
    let api = api.method_not_allowed_fallback(async || {
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that HTTP method: see the Allow header")
    });
    (api, document)
});

pub fn routes(app: &App) -> Routes {
    Routes::new(Traffic::Operators, guard(OPERATIONS.0.clone(), app))
        .merge(Routes::new(Traffic::Others, openapi::routes(&OPERATIONS.1)))
}
