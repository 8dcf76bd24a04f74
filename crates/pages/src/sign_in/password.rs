//! The way in by a username or a verified address, and a password, with failed guesses throttled.

use axum::http::StatusCode;
use tokenwheel_core::Invalid;
use tokenwheel_core::user::{User, username_key};
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_store::{Guarded, GuessLimit, StoreError};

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
    let users = candidates(visit, username).await?;
    let user = users.first();
    let limits = guess_limits(visit, username, user);
    let attempt = async {
        if users.is_empty() {
            // It takes as long as a wrong password.
            visit.app.is_password_of(None, password, visit.address).await?;
        }
        for user in &users {
            if visit.app.is_password_of(Some(user), password, visit.address).await? {
                return Ok(Some(user.clone()));
            }
        }
        Ok::<_, StoreError>(None)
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
        Guess::Throttled { seconds } => Err(credentials::throttled(visit, user, "password", seconds).await?),
    })
}

async fn upgrade_hash(visit: &PageRequest, user: &User, password: &str) -> Result<(), StoreError> {
    let Some(old) = &user.password_hash else { return Ok(()) };
    match visit.app.passwords.upgrade(password, old).await? {
        Some(new) => visit.app.store.rehash_password(&user.id, old.clone(), new).await,
        None => Ok(()),
    }
}

/// Two, if somebody took an address as their username before its owner verified it. Neither may lock the other out.
async fn candidates(visit: &PageRequest, typed: &str) -> Result<Vec<User>, StoreError> {
    if Invalid::check_text("username", typed.trim(), 255).is_err() {
        return Ok(Vec::new());
    }
    let mut users = Vec::new();
    if typed.contains('@') {
        users.extend(visit.app.store.user_by_email(typed).await?);
    }
    users.extend(visit.app.store.user_by_username(typed).await?);
    users.dedup_by(|one, other| one.id == other.id);
    // A known browser has limits of its own, which must not buy guesses at the other account.
    if let Some(known) = users.iter().position(|user| known_browser::guesser(visit, user).is_some()) {
        return Ok(vec![users.swap_remove(known)]);
    }
    Ok(users)
}

/// They go by what was typed, or they would show which address belongs to which username.
fn guess_limits(visit: &PageRequest, username: &str, user: Option<&User>) -> Vec<GuessLimit> {
    let (username, address) = (username_key(username), visit.address.0.to_string());
    let limit =
        |domain, who: &str, failures| guesses::limit(&visit.catalog.keys, domain, who, failures, WINDOW_SECONDS);
    let of_user = |limit: GuessLimit| match user {
        Some(user) => limit.guarding(Guarded::Password, &user.id),
        None => limit,
    };
    let pair = of_user(limit(
        "sign-in by username and address",
        &format!("{address} {username}"),
        FAILURES_PER_USERNAME_AND_ADDRESS,
    ));
    match user.and_then(|user| known_browser::guesser(visit, user)) {
        Some(browser) => vec![pair, of_user(limit("sign-in by known browser", &browser, FAILURES_PER_USERNAME))],
        None => vec![
            pair,
            of_user(limit("sign-in by username", &username, FAILURES_PER_USERNAME)),
            limit("sign-in by address", &address, FAILURES_PER_ADDRESS),
        ],
    }
}
