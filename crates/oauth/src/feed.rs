//! The revocation feed that verifiers follow by long polling. docs/verifier.md has the wire format.

use std::ops::RangeInclusive;
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Value, json};
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::ErrorCode::{InvalidRequest, TemporarilyUnavailable, UnauthorizedClient};
use tokenwheel_service::OAuthError;
use tokenwheel_service::http::uncached_json;
use tokenwheel_store::{FeedCursor, FeedPage};
use tokio::time::{Instant, timeout_at};

use super::app_key::describe_app_keys;
use super::client_auth::{authenticate, check_enabled};
use super::request::OAuthRequest;

pub(super) const ROUTE: &str = "/oauth/revocations";

const FORMAT_VERSION: u32 = 1;
const LARGEST_PAGE: u32 = 1000;
const LONGEST_WAIT_MS: u32 = 30_000;

pub(super) async fn poll(request: OAuthRequest) -> Result<Response, OAuthError> {
    let caller = authenticate(&request).await?;
    check_enabled(&caller)?;
    if caller.settings.is_public() || !caller.settings.resource_server {
        return Err(UnauthorizedClient.because("only a confidential client with resource_server may follow the feed"));
    }
    let limit = number(&request, "limit", 1..=LARGEST_PAGE)?.unwrap_or(LARGEST_PAGE);
    let wait = number(&request, "wait_ms", 0..=LONGEST_WAIT_MS)?.unwrap_or(0);
    let deadline = Instant::now() + Duration::from_millis(wait.into());
    // A cursor that this node cannot read starts again, so that no verifier is ever stuck on one.
    let cursor = request.params.get("cursor").and_then(FeedCursor::parse);
    let seen = cursor.as_ref().map(|cursor| cursor.head);

    let (store, watch) = (&request.app.store, &request.app.feed_watch);
    let mut page = store.read_feed(cursor, limit).await?;
    if wait > 0 && page.entries.is_empty() && !page.from_start && Some(page.next.head) == seen {
        let waiting = timeout_at(deadline, watch.until_changed(store, page.next.head));
        match watch.stop.run_until_cancelled(waiting).await {
            None => return Err(TemporarilyUnavailable.because("the server is shutting down: poll again")),
            Some(Ok(changed)) => changed?,
            Some(Err(_deadline)) => {}
        }
        // Also at the deadline: "nothing new" must come from a database that answers.
        page = store.read_feed(Some(page.next), limit).await?;
    }
    let mut answer = describe(page, request.app.now());
    // Read after the page, so that it is at least as new as the cursor says.
    answer["app_keys"] = describe_app_keys(&request.app, &*store.catalog().await?);
    Ok(uncached_json(StatusCode::OK, &answer))
}

fn number(request: &OAuthRequest, name: &str, allowed: RangeInclusive<u32>) -> Result<Option<u32>, OAuthError> {
    let (least, most) = (allowed.start(), allowed.end());
    let parse = |text: &str| {
        let number = text.parse().ok().filter(|number| allowed.contains(number));
        number.ok_or_else(|| InvalidRequest.because(format!("{name} must be a whole number from {least} to {most}")))
    };
    request.params.get(name).map(parse).transpose()
}

fn describe(page: FeedPage, now: Timestamp) -> Value {
    let with_expiry = |(mut entry, expires_at): (Value, Timestamp)| {
        entry["exp"] = expires_at.seconds().into();
        entry
    };

    json!({
        "version": FORMAT_VERSION,
        "now": now.seconds(),
        "cursor": page.next.to_string(),
        "reset": page.from_start,
        "more": page.more,
        "keys": page.signing_keys.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "restricted_scopes": page.restricted_scopes,
        "entries": page.entries.into_iter().map(with_expiry).collect::<Vec<_>>(),
    })
}
