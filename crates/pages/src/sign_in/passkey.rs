//! The way in by a passkey alone.

use axum::http::StatusCode;
use tokenwheel_core::user::User;
use tokenwheel_store::StoreError;

use crate::kit::webauthn::RelyingParty;
use crate::kit::{FormError, PageRequest};

/// Checks the form's `credential`. It cannot be guessed, so nothing is throttled.
pub(super) async fn authenticate(visit: &PageRequest) -> Result<Result<User, FormError>, StoreError> {
    let Some(party) = RelyingParty::of(visit) else {
        return Ok(Err(FormError::new("Passkeys do not work at this address.")));
    };
    let forbidden = |text| Err(FormError::with_status(StatusCode::FORBIDDEN, text));
    Ok(match party.finish_using(None).await? {
        Ok(user) if user.standing.disabled => forbidden("This account is disabled."),
        Ok(user) if !user.has_own_password() => {
            forbidden("Sign in the way that you usually do first. Your passkey is the second step.")
        }
        other => other,
    })
}
