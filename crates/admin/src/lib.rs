//! The admin API: over HTTP under `/admin/v1`, and as the typed methods of [`AdminApi`].
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod access;
mod account_recovery;
mod activity;
mod admin_tokens;
mod app_keys;
mod audit;
mod authentication;
mod branding;
mod clients;
mod configuration;
mod consents;
mod handoff_grants;
mod identities;
mod imports;
mod in_process;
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
mod token_keys;
mod users;
mod verifications;
mod webhooks;

use std::pin::Pin;
use std::sync::LazyLock;

use axum::Router;
use axum::http::{Method, StatusCode};
use tokenwheel_service::routes::{Routes, Traffic};
use tokenwheel_service::{App, Problem};
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;

pub use self::access::guard;
pub use self::account_recovery::{PasskeyView, SignInView, UserSecurityView};
pub use self::activity::{Activity, ActivityQuery, ActivityStep, Period};
pub use self::admin_tokens::{AdminTokenView, NewAdminToken};
pub use self::app_keys::{AppKeyView, NewAppKey};
pub use self::audit::{AuditEntryView, AuditQuery};
pub use self::clients::{ClientView, SecretRotation};
pub use self::consents::{ConsentCountsView, ConsentQuery, ConsentView};
pub use self::in_process::AdminApi;
pub use self::input::Fields;
pub use self::list::{List, Paging};
pub use self::providers::ProviderView;
pub use self::revocations::{Revocation, Revoked};
pub use self::roles::RoleHolder;
pub use self::scopes::ScopeView;
pub use self::sessions::{SessionEventView, SessionLookup, SessionQuery, SessionView};
pub use self::signing_keys::{SigningKeyRotation, SigningKeyView};
pub use self::users::{UserFields, UserQuery, UserView};
pub use self::webhooks::{NewWebhook, WebhookView};

/// An operation under way. It is boxed, so that a crate that awaits it does not compile it again.
pub type Pending<T> = Pin<Box<dyn Future<Output = Result<T, Problem>> + Send>>;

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
        configuration::routes(),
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
        token_keys::routes(),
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

/// Each operation's `operationId`, its method, and its route without the prefix.
fn operations() -> impl Iterator<Item = (&'static str, Method, &'static str)> {
    OPERATIONS.1.paths.paths.iter().flat_map(|(path, item)| {
        let by_method = [
            (Method::GET, &item.get),
            (Method::POST, &item.post),
            (Method::PUT, &item.put),
            (Method::PATCH, &item.patch),
            (Method::DELETE, &item.delete),
        ];
        by_method.into_iter().filter_map(|(method, operation)| {
            Some((operation.as_ref()?.operation_id.as_deref()?, method, path.strip_prefix(PREFIX)?))
        })
    })
}
