//! The way in by a username and a password, with failed guesses throttled.

use axum::http::StatusCode;
use tokenwheel_core::Invalid;
use tokenwheel_core::user::{User, username_key};
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_store::{GuessLimit, StoreError};

use crate::kit::{FormError, PageRequest, credentials, known_browser};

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
    let user = find_user(visit, username).await?;
    let limits = guess_limits(visit, username, user.as_ref());
    let attempt = async {
        let is_right = visit.app.is_password_of(user.as_ref(), password, visit.address).await?;
        Ok::<_, StoreError>(user.clone().filter(|_| is_right))
    };
    Ok(match guesses::check(&visit.app, &limits, attempt).await? {
        Guess::Right(user) if user.standing.disabled => {
            Err(FormError::with_status(StatusCode::FORBIDDEN, "This account is disabled."))
        }
        Guess::Right(user) => {
            // The old hash still works, so this can wait for another sign-in.
            upgrade_hash(visit, &user, password).await.ok();
            Ok(user)
        }
        Guess::Wrong => Err(FormError::new("The username or password is wrong.")),
        Guess::Throttled { seconds } => Err(credentials::throttled(visit, user.as_ref(), "password", seconds).await?),
    })
}

async fn upgrade_hash(visit: &PageRequest, user: &User, password: &str) -> Result<(), StoreError> {
    let Some(old) = &user.password_hash else { return Ok(()) };
    match visit.app.passwords.upgrade(password, old).await? {
        Some(new) => visit.app.store.rehash_password(&user.id, old.clone(), new).await,
        None => Ok(()),
    }
}

async fn find_user(visit: &PageRequest, username: &str) -> Result<Option<User>, StoreError> {
    match Invalid::check_text("username", username.trim(), 255) {
        Ok(()) => visit.app.store.user_by_username(username).await,
        Err(_) => Ok(None),
    }
}

fn guess_limits(visit: &PageRequest, username: &str, user: Option<&User>) -> Vec<GuessLimit> {
    let (username, address) = (username_key(username), visit.address.0.to_string());
    let limit =
        |domain, who: &str, failures| guesses::limit(&visit.catalog.keys, domain, who, failures, WINDOW_SECONDS);
    let pair =
        limit("sign-in by username and address", &format!("{address} {username}"), FAILURES_PER_USERNAME_AND_ADDRESS);
    match user.and_then(|user| known_browser::guesser(visit, user)) {
        Some(browser) => vec![pair, limit("sign-in by known browser", &browser, FAILURES_PER_USERNAME)],
        None => vec![
            pair,
            limit("sign-in by username", &username, FAILURES_PER_USERNAME),
            limit("sign-in by address", &address, FAILURES_PER_ADDRESS),
        ],
    }
}
