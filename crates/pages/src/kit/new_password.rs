//! The rule for passwords that users choose themselves.

use tokenwheel_core::Invalid;
use tokenwheel_core::secret::SecretString;
use tokenwheel_store::StoreError;

use super::FormError;
use super::request::PageRequest;

pub(crate) const MIN_CHARS: usize = 8;

pub(crate) fn check_length(password: &str) -> Result<(), Invalid> {
    let long_enough = password.chars().count() >= MIN_CHARS;
    Invalid::unless(long_enough, &format!("password must be at least {MIN_CHARS} characters"))
}

/// The hash of the form's `password`.
pub(crate) async fn hash(visit: &PageRequest) -> Result<Result<SecretString, FormError>, StoreError> {
    let password = visit.params.get("password").unwrap_or_default();
    if let Err(cause) = check_length(password) {
        return Ok(Err(cause.into()));
    }
    match visit.app.passwords.hash(password.into()).await {
        Err(StoreError::Invalid(cause)) => Ok(Err(cause.into())),
        other => other.map(Ok),
    }
}
