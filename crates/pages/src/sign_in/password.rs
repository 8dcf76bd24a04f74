//! The way in by a username and a password, with failed guesses throttled.

use axum::http::StatusCode;
use tokenwheel_core::Invalid;
use tokenwheel_core::user::{User, username_key};
use tokenwheel_store::{GuessLimit, StoreError};

use crate::kit::{FormError, PageRequest, guesses};

const WINDOW_SECONDS: u32 = 15 * 60;
/// Tight only for the pair, so that a stranger at one address cannot lock the owner out.
const FAILURES_PER_USERNAME_AND_ADDRESS: u32 = 10;
const FAILURES_PER_USERNAME: u32 = 50;
const FAILURES_PER_ADDRESS: u32 = 100;

/// Checks the form's `username` and `password`.
pub(super) async fn authenticate(visit: &PageRequest) -> Result<Result<User, FormError>, StoreError> {
    let (Some(username), Some(password)) = (visit.params.get("username"), visit.params.get("password")) else {
        return Ok(Err(FormError::new("Enter your username and your password.")));
    };
    let limits = guess_limits(visit, username);
    if let Err(until) = visit.app.store.count_guess(&limits, visit.now).await? {
        guesses::record_throttling(visit, find_user(visit, username).await?.as_ref(), "password").await?;
        return Ok(Err(FormError::throttled(visit.now.seconds_until(until))));
    }
    let Some(checked) = check_password(visit, username, password).await.transpose() else {
        return Ok(Err(FormError::new("The username or password is wrong.")));
    };
    // The guess was right, or our own trouble kept it from being checked.
    visit.app.store.refund_guess(&limits).await?;
    let user = checked?;
    if user.standing.disabled {
        return Ok(Err(FormError::with_status(StatusCode::FORBIDDEN, "This account is disabled.")));
    }
    Ok(Ok(user))
}

async fn check_password(visit: &PageRequest, username: &str, password: &str) -> Result<Option<User>, StoreError> {
    let user = find_user(visit, username).await?;
    let is_right = visit.app.is_password_of(user.as_ref(), password).await?;
    Ok(user.filter(|_| is_right))
}

async fn find_user(visit: &PageRequest, username: &str) -> Result<Option<User>, StoreError> {
    match Invalid::check_text("username", username.trim(), 255) {
        Ok(()) => visit.app.store.user_by_username(username).await,
        Err(_) => Ok(None),
    }
}

/// The keys are fingerprints, because people type passwords into the username field.
fn guess_limits(visit: &PageRequest, username: &str) -> [GuessLimit; 3] {
    let (username, address) = (username_key(username), visit.address.0.to_string());
    [
        ("sign-in by username and address", format!("{address} {username}"), FAILURES_PER_USERNAME_AND_ADDRESS),
        ("sign-in by username", username, FAILURES_PER_USERNAME),
        ("sign-in by address", address, FAILURES_PER_ADDRESS),
    ]
    .map(|(domain, who, failures)| GuessLimit {
        key: visit.catalog.keys.fingerprint(domain, &who),
        failures,
        window_seconds: WINDOW_SECONDS,
    })
}
