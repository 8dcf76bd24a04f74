//! Signing in to this server: a way in, then a second step if the user has one, then the cookie.
//!
//! A way in has a file of its own. It finds out who the user is and calls [`after_first_step`]. Only a passkey, which is
//! both steps in one, goes straight to [`finish`]. A second step has a file in [`second_step`].

mod forgot_password;
mod page;
mod passkey;
mod password;
pub(crate) mod provider;
mod reset_password;
mod second_step;
mod setup;
pub(crate) mod sign_out;
mod sign_up;
pub(crate) mod signed_in;

use axum::Router;
use axum::response::Response;
use axum::routing::get;
use serde_json::json;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_oauth::upstream;
use tokenwheel_service::{App, password_reset};
use tokenwheel_store::{AuditEntry, SignIn, StoreError};

pub use self::setup::issue_setup_route;
pub use self::signed_in::{Sensitive, SignedIn};
use crate::kit::{ListenerAudience, PageRequest, ReturnTo};

pub const ROUTE: &str = "/sign-in";

pub(crate) fn routes(audience: ListenerAudience) -> Router<App> {
    let mut routes = second_step::routes()
        .route(ROUTE, get(page::show).post(page::submit))
        .route(forgot_password::ROUTE, get(forgot_password::show).post(forgot_password::submit))
        .route(forgot_password::SENT_ROUTE, get(forgot_password::show_sent))
        .route(sign_up::ROUTE, get(sign_up::show).post(sign_up::submit))
        .route(sign_out::ROUTE, get(sign_out::show).post(sign_out::submit));
    if audience != ListenerAudience::Operators {
        routes = routes
            .route(password_reset::ROUTE, get(reset_password::show).post(reset_password::submit))
            .route(upstream::CALLBACK_ROUTE, get(provider::callback));
    }
    if audience != ListenerAudience::Public {
        routes = routes.route(setup::ROUTE, get(setup::show).post(setup::submit));
    }
    routes
}

/// How a user passed the first step.
enum WayIn {
    /// They have just given a password, or set one.
    Password,
    Passkey,
    /// An upstream provider vouches for them. See `Terms::upstream_login` for the mark.
    Provider {
        authenticated_at: Timestamp,
        mark: Option<String>,
    },
}

/// Signs the browser in and sends it to `return_to`, or first to the user's second step.
async fn after_first_step(
    visit: &PageRequest,
    user: &User,
    way_in: WayIn,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    // Turning a second step on changes the user's epoch. That voids any ticket made from `user` as it was read
    // earlier, so a sign-in that races with it cannot skip the step.
    let steps = visit.app.store.second_steps(&user.id).await?;
    if steps.any() {
        second_step::begin(visit, user, way_in, steps, return_to).await
    } else {
        finish(visit, user, way_in, None, return_to).await
    }
}

/// `second_step` is its name in `amr`.
async fn finish(
    visit: &PageRequest,
    user: &User,
    way_in: WayIn,
    second_step: Option<&str>,
    return_to: &ReturnTo,
) -> Result<Response, StoreError> {
    if visit.app.store.is_operator(&user.id).await? {
        let detail = json!({"address": visit.address.0.to_string()});
        let entry = AuditEntry { detail, ..AuditEntry::by_user(&user.id, "operator_signed_in", visit.now) };
        visit.app.store.audit(entry).await?;
    }
    let (authenticated_at, upstream_login, methods) = match way_in {
        WayIn::Password => (visit.now, None, Methods::password()),
        WayIn::Passkey => (visit.now, None, Methods::default()),
        // A second step here does not make the provider's sign-in any fresher.
        WayIn::Provider { authenticated_at, mark } => (authenticated_at, mark, Methods::default()),
    };
    let methods = Some(second_step.into_iter().fold(methods, Methods::with_second_step));
    let sign_in = SignIn { authenticated_at, upstream_login, methods, caller: Some(visit.caller.clone()) };
    signed_in::start(visit, user, sign_in, visit.go_to(return_to.as_str())).await
}
