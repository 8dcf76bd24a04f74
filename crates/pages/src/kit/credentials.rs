//! Checks a known user's password or second factor, with wrong guesses throttled on all nodes.

use serde_json::json;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::totp::{Code, TotpSecret, recovery_code_digest};
use tokenwheel_core::user::User;
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_store::{AuditEntry, Guarded, GuessLimit, StoreError};

use super::request::PageRequest;
use super::{FormError, known_browser};
use crate::sign_in::SignedIn;

const QUARTER_HOUR: u32 = 15 * 60;
const HOUR: u32 = 60 * 60;
const DAY: u32 = 24 * HOUR;

pub(crate) type Verdict = Result<(), FormError>;

/// Checks the form's `current_password`. Each sign-in has its own count, so whoever has stolen one cannot keep the owner
/// from signing in again and throwing them out.
pub(crate) async fn check_password(visit: &PageRequest, signed_in: &SignedIn) -> Result<Verdict, StoreError> {
    let user = &signed_in.user;
    let limits = [guesses::limit(&visit.catalog.keys, "current password", signed_in.secret(), 10, QUARTER_HOUR)];
    let typed = visit.params.get("current_password").unwrap_or_default();
    let is_right = visit.app.is_password_of(Some(user), typed, visit.address);
    guess(visit, user, &limits, is_right, "password", "Your current password is wrong.").await
}

/// Checks the form's `code`, from the app or a recovery code, and spends it.
pub(crate) async fn check_code(visit: &PageRequest, user: &User) -> Result<Verdict, StoreError> {
    let code = Code::parse(visit.params.get("code").unwrap_or_default());
    let guesser = known_browser::guesser(visit, user).unwrap_or_else(|| user.id.clone());
    let limit = |domain, failures, seconds| {
        guesses::limit(&visit.catalog.keys, domain, &guesser, failures, seconds).guarding(Guarded::Code, &user.id)
    };
    // Counted apart, so that someone who has the password cannot use up a day's recovery too.
    let limits = match code {
        Code::Totp(_) => {
            vec![limit("totp", 5, QUARTER_HOUR), limit("totp by day", 30, DAY)]
        }
        Code::Recovery(_) => vec![limit("recovery code guesses", 10, QUARTER_HOUR)],
    };
    guess(visit, user, &limits, spend(visit, user, &code), "code", "That code is wrong, or has been used.").await
}

async fn spend(visit: &PageRequest, user: &User, code: &Code) -> Result<bool, StoreError> {
    let (store, keys) = (&visit.app.store, &visit.catalog.keys);
    match code {
        Code::Recovery(code) => {
            let digest = recovery_code_digest(keys, &user.id, code.expose_secret());
            store.spend_recovery_code(&user.id, digest, visit.now).await
        }
        Code::Totp(code) => {
            let Some(totp) = store.totp(&user.id).await? else { return Ok(false) };
            let secret = TotpSecret::open(keys, &user.id, &totp.sealed_secret);
            let secret = secret.map_err(|_| store.unreadable("totp", &user.id, "sealed_secret does not decrypt"))?;
            match secret.step_of(code, visit.now) {
                Some(step) => store.spend_totp_step(&user.id, totp, step).await,
                None => Ok(false),
            }
        }
    }
}

async fn guess(
    visit: &PageRequest,
    user: &User,
    limits: &[GuessLimit],
    is_right: impl Future<Output = Result<bool, StoreError>>,
    guessed: &str,
    if_wrong: &str,
) -> Result<Verdict, StoreError> {
    Ok(
        match guesses::check(&visit.app, limits, async { is_right.await.map(|is_right| is_right.then_some(())) })
            .await?
        {
            Guess::Right(()) => Ok(()),
            Guess::Wrong => Err(FormError::new(if_wrong)),
            Guess::Throttled { seconds } => Err(throttled(visit, Some(user), guessed, seconds).await?),
        },
    )
}

/// Records that a limit refused a guess, and gives what to tell the user. All unknown usernames count as one, and are
/// not recorded, because people type passwords there.
pub(crate) async fn throttled(
    visit: &PageRequest,
    user: Option<&User>,
    guessed: &str,
    seconds: u32,
) -> Result<FormError, StoreError> {
    const ACTION: &str = "sign_in_throttled";
    let detail = json!({"guessed": guessed, "address": visit.address.0.to_string()});
    let entry = match user {
        Some(user) => AuditEntry { detail, ..AuditEntry::by_user(&user.id, ACTION, visit.now) },
        None => AuditEntry::new("anonymous".to_owned(), ACTION, None, detail, visit.now),
    };
    guesses::record(&visit.app, guessed, &entry.actor.clone(), entry).await?;
    Ok(FormError::throttled(seconds))
}
