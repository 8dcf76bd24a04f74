//! Limits how many requests are under way, so that overload gets a quick 503 and not a long queue.
//!
//! Each kind of traffic has places of its own. A flood of logins then leaves room for refreshes,
//! and a flood of either leaves room for the operator.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use axum::http::{Request, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hyper::body::{Frame, Incoming, SizeHint};
use tokenwheel_store::StoreError;

use super::{Routes, for_any_origin, read_body};
use crate::admin::Problem;
use crate::app::App;
use crate::oauth::{OAuthError, answer_token_request};

/// One listener's routes, behind its limits.
pub(super) struct Admission {
    routes: Routes,
    tokens: Arc<Places>,
    operators: Arc<Places>,
    others: Arc<Places>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Traffic {
    IssuesTokens,
    UsesTokens,
    Operators,
    /// Pages, and logins of every kind.
    Others,
    /// Probes must not fail for load, and a long poll is idle for most of its life.
    Unlimited,
}

const UNLIMITED: [&str; 3] = ["/health/live", "/health/ready", "/oauth/revocations"];

impl Traffic {
    /// By the path's end, since an issuer can put a prefix before it. A wrong guess only picks
    /// other places.
    fn of(path: &str) -> Self {
        match path.rsplit('/').next().unwrap_or_default() {
            // What follows is the path of the API's caller.
            _ if path.contains("/oauth/check/") => Self::UsesTokens,
            _ if path.contains("/admin/v1/") => Self::Operators,
            "metrics" => Self::Operators,
            _ if UNLIMITED.iter().any(|route| path.ends_with(route)) => Self::Unlimited,
            "introspect" | "revoke" | "check" | "jwks" | "userinfo" => Self::UsesTokens,
            // Profiles have token endpoints under their vendors' names.
            last if last.split(['_', '.']).any(|word| word == "token") => Self::IssuesTokens,
            _ => Self::Others,
        }
    }
}

impl Admission {
    pub(super) fn new(routes: Routes, app: &App) -> Self {
        let most = app.settings.max_requests;
        let [tokens, operators, others] = [most, most.div_ceil(4), most.div_ceil(4)]
            .map(|limit| Arc::new(Places { taken: AtomicU32::new(0), limit }));
        Self { routes, tokens, operators, others }
    }

    pub(super) async fn answer(&self, request: Request<Incoming>) -> Response {
        let traffic = Traffic::of(request.uri().path());
        let places = match traffic {
            Traffic::IssuesTokens | Traffic::UsesTokens => Some(&self.tokens),
            Traffic::Operators => Some(&self.operators),
            Traffic::Others => Some(&self.others),
            Traffic::Unlimited => None,
        };
        let place = match places.map(Place::take) {
            Some(None) => return Box::pin(self.routes.turn_away(request.map(Body::new), Refusal(traffic))).await,
            taken => taken.flatten(),
        };
        let request = request.map(|body| match &place {
            Some(place) if !body.is_end_stream() => Body::new(AwaitedBody { body, place: place.clone() }),
            _ => Body::new(body),
        });
        self.routes.answer(request).await
    }
}

/// Marks a request that found no place.
#[derive(Clone, Copy)]
pub(super) struct Refusal(Traffic);

impl Refusal {
    pub(super) async fn answer(self, app: &App, request: Request<Body>) -> Response {
        let (head, body) = request.into_parts();
        // Closing a connection with its body unread can destroy the answer on its way.
        let _ = read_body(body, app.settings.read_timeout).await;
        let accept = head.headers.get(header::ACCEPT).and_then(|value| value.to_str().ok());
        let error = OAuthError::from(StoreError::Overloaded);
        match self.0 {
            Traffic::IssuesTokens => for_any_origin(answer_token_request(app, Err(error), None).await.into_response()),
            Traffic::Operators => Problem::from(StoreError::Overloaded).into_response(),
            Traffic::Others if accept.is_some_and(|types| types.contains("text/html")) => {
                let text = "We cannot answer right now. Wait a moment, then reload this page.";
                (StatusCode::SERVICE_UNAVAILABLE, [(header::RETRY_AFTER, "1")], text).into_response()
            }
            _ => for_any_origin(error.into_response()),
        }
    }
}

struct Places {
    taken: AtomicU32,
    limit: u32,
}

struct Place {
    of: Arc<Places>,
    held: AtomicBool,
}

impl Place {
    fn take(places: &Arc<Places>) -> Option<Arc<Self>> {
        let one_more = |taken: u32| (taken < places.limit).then(|| taken + 1);
        places.taken.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        Some(Arc::new(Self { of: places.clone(), held: AtomicBool::new(true) }))
    }

    fn hold(&self, held: bool) {
        match (self.held.swap(held, Ordering::Relaxed), held) {
            (false, true) => _ = self.of.taken.fetch_add(1, Ordering::Relaxed),
            (true, false) => _ = self.of.taken.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.hold(false);
    }
}

/// Gives up its request's place while it waits for the sender, so that slow senders keep nobody out.
struct AwaitedBody {
    body: Incoming,
    place: Arc<Place>,
}

impl HttpBody for AwaitedBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        self.place.hold(frame.is_ready() || self.body.is_end_stream());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn routes_fall_into_their_kinds() {
        for (paths, traffic) in [
            ("/oauth/token /id/oauth/token /token_refresh /oauth/access_token.json", Traffic::IssuesTokens),
            ("/oauth/introspect /oauth/revoke /oauth/check /oauth/jwks", Traffic::UsesTokens),
            ("/oauth/check/orders /oauth/check/health/live /oauth/check/admin/v1/x", Traffic::UsesTokens),
            ("/admin/v1/revocations /admin/v1/users/token /metrics", Traffic::Operators),
            ("/ /sign-in /oauth/authorize /session/login /account/tokens", Traffic::Others),
            ("/health/live /health/ready /oauth/revocations", Traffic::Unlimited),
        ] {
            paths.split(' ').for_each(|path| assert_eq!(Traffic::of(path), traffic, "{path}"));
        }
    }
}
