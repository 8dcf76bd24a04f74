//! Checks a known user's password or second factor, with wrong guesses throttled on all nodes.

use serde_json::json;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::totp::{Code, TotpSecret, recovery_code_digest};
use tokenwheel_core::user::User;
use tokenwheel_store::{AuditEntry, GuessLimit, StoreError};

use super::FormError;
use super::request::PageRequest;

const QUARTER_HOUR: u32 = 15 * 60;
const HOUR: u32 = 60 * 60;
const DAY: u32 = 24 * HOUR;

pub(crate) type Verdict = Result<(), FormError>;

/// Checks the form's `current_password`.
pub(crate) async fn check_password(visit: &PageRequest, user: &User) -> Result<Verdict, StoreError> {
    let limits = [limit(visit, "current password", &user.id, 10, QUARTER_HOUR)];
    let typed = visit.params.get("current_password").unwrap_or_default();
    let is_right = visit.app.is_password_of(Some(user), typed);
    guess(visit, user, &limits, is_right, "password", "Your current password is wrong.").await
}

/// Checks the form's `code`, from the app or a recovery code, and spends it.
pub(crate) async fn check_code(visit: &PageRequest, user: &User) -> Result<Verdict, StoreError> {
    let code = Code::parse(visit.params.get("code").unwrap_or_default());
    // Counted apart, so that someone who has the password cannot use up a day's recovery too.
    let limits = match code {
        Code::Totp(_) => {
            vec![limit(visit, "totp", &user.id, 5, QUARTER_HOUR), limit(visit, "totp by day", &user.id, 30, DAY)]
        }
        Code::Recovery(_) => vec![limit(visit, "recovery code guesses", &user.id, 10, QUARTER_HOUR)],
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

/// `is_right` runs only once the guess has been counted.
async fn guess(
    visit: &PageRequest,
    user: &User,
    limits: &[GuessLimit],
    is_right: impl Future<Output = Result<bool, StoreError>>,
    guessed: &str,
    if_wrong: &str,
) -> Result<Verdict, StoreError> {
    if let Err(until) = visit.app.store.count_guess(limits, visit.now).await? {
        record_throttling(visit, Some(user), guessed).await?;
        return Ok(Err(FormError::throttled(visit.now.seconds_until(until))));
    }
    let outcome = is_right.await;
    if matches!(outcome, Ok(false)) {
        return Ok(Err(FormError::new(if_wrong)));
    }
    // The guess was right, or our own trouble kept it from being checked.
    visit.app.store.refund_guess(limits).await?;
    outcome.map(|_| Ok(()))
}

/// The entries are themselves throttled, so that a guesser cannot fill the log. All unknown
/// usernames count as one, and are not recorded, because people type passwords there.
pub(crate) async fn record_throttling(
    visit: &PageRequest,
    user: Option<&User>,
    guessed: &str,
) -> Result<(), StoreError> {
    const ACTION: &str = "sign_in_throttled";
    let detail = json!({"guessed": guessed, "address": visit.address.0.to_string()});
    let entry = match user {
        Some(user) => AuditEntry { detail, ..AuditEntry::by_user(&user.id, ACTION, visit.now) },
        None => AuditEntry::new("anonymous".to_owned(), ACTION, None, detail, visit.now),
    };
    let limits = [
        limit(visit, "throttling entries by actor", &format!("{guessed} {}", entry.actor), 1, HOUR),
        limit(visit, "throttling entries", guessed, 100, HOUR),
    ];
    if visit.app.store.count_guess(&limits, visit.now).await?.is_ok() {
        visit.app.store.audit(entry).await?;
    }
    Ok(())
}

pub(crate) fn limit(
    visit: &PageRequest,
    domain: &'static str,
    who: &str,
    failures: u32,
    window_seconds: u32,
) -> GuessLimit {
    GuessLimit { key: visit.catalog.keys.fingerprint(domain, who), failures, window_seconds }
}
