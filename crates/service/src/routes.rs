//! How a crate hands its routes to the server: each with the kind of traffic that it serves.

use axum::Router;
use tower::layer::layer_fn;

use crate::http::allow_any_origin;
use crate::{App, OAuthError};

/// A route's overload class. It decides which limit a request counts against, and the shape of the 503 past it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    /// A token endpoint. It shares its limit with [`Self::UsesTokens`].
    IssuesTokens,
    /// Checks or ends a token.
    UsesTokens,
    /// The admin API and the metrics.
    Operators,
    /// Pages, and sign-ins of every kind.
    Others,
    /// Probes must not fail for load, and a long poll is idle for most of its life.
    Unlimited,
}

/// The server takes nothing else, so no route is without a class.
#[derive(Default)]
pub struct Routes(Vec<(Traffic, Router<App>)>);

impl Routes {
    pub fn new(traffic: Traffic, router: Router<App>) -> Self {
        Self(vec![(traffic, router)])
    }

    /// With CORS and OAuth's errors, for routes that programs call.
    pub fn for_programs(traffic: Traffic, router: Router<App>) -> Self {
        let router = router.method_not_allowed_fallback(async || OAuthError::wrong_method());
        Self::new(traffic, router.layer(layer_fn(allow_any_origin)))
    }

    pub fn merge(mut self, others: Self) -> Self {
        self.0.extend(others.0);
        self
    }

    /// One router, in which `wrap` has been applied to each class's routes.
    pub fn into_router(self, wrap: impl Fn(Traffic, Router<App>) -> Router<App>) -> Router<App> {
        // A route can hold the issuer's path, and a segment of that may start with a colon.
        let routers = self.0.into_iter().map(|(traffic, router)| wrap(traffic, router).without_v07_checks());
        routers.fold(Router::new().without_v07_checks(), Router::merge)
    }
}
