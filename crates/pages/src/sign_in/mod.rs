//! Signing in to this server: a way in, then a second step if the user has one, then the cookie.
//!
//! A way in has a file of its own. It finds out who the user is and calls [`after_first_step`], the only way to
//! sign in a browser that was not. A second step has a file in [`second_step`].

mod page;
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
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_oauth::upstream;
use tokenwheel_service::{App, password_reset};
use tokenwheel_store::{AuditEntry, StoreError};

use self::second_step::SecondStep;
pub use self::setup::issue_setup_route;
use self::signed_in::SignIn;
pub use self::signed_in::{Sensitive, SignedIn};
use crate::kit::{ListenerAudience, PageRequest, ReturnTo};

pub const ROUTE: &str = "/sign-in";

pub(crate) fn routes(audience: ListenerAudience) -> Router<App> {
    let mut routes = second_step::routes()
        .route(ROUTE, get(page::show).post(page::submit))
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
    /// An upstream provider vouches for them. See `Terms::upstream_login` for the mark.
    Provider { authenticated_at: Timestamp, mark: Option<String> },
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
    match SecondStep::of(visit, user).await?.first() {
        Some(step) => second_step::begin(visit, user, way_in, *step, return_to).await,
        None => finish(visit, user, way_in, return_to).await,
    }
}

async fn finish(visit: &PageRequest, user: &User, way_in: WayIn, return_to: &ReturnTo) -> Result<Response, StoreError> {
    if visit.app.store.is_operator(&user.id).await? {
        let detail = json!({"address": visit.address.0.to_string()});
        let entry = AuditEntry { detail, ..AuditEntry::by_user(&user.id, "operator_signed_in", visit.now) };
        visit.app.store.audit(entry).await?;
    }
    let (authenticated_at, upstream_login) = match way_in {
        WayIn::Password => (visit.now, None),
        // A second step here does not make the provider's sign-in any fresher.
        WayIn::Provider { authenticated_at, mark } => (authenticated_at, mark),
    };
    signed_in::start(visit, user, SignIn { authenticated_at, upstream_login }, visit.go_to(return_to.as_str())).await
}
