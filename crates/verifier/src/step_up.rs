//! How and when the user signed in, and what a route may demand of that (RFC 9470).

use std::time::{Duration, SystemTime};

use serde_json::Value;

use crate::clock::system_time;
use crate::error::VerifyError;
use crate::token::AccessToken;

impl AccessToken {
    /// How strong the sign-in was. At Tokenwheel, `urn:tokenwheel:acr:one-step` or `urn:tokenwheel:acr:two-step`.
    pub fn acr(&self) -> Option<&str> {
        self.claims.acr.as_str()
    }

    /// The methods that the user signed in with, such as `pwd` and `otp` (RFC 8176).
    pub fn amr(&self) -> impl Iterator<Item = &str> {
        self.claims.amr.as_array().into_iter().flatten().filter_map(Value::as_str)
    }

    /// When the user signed in. A refresh does not move it.
    pub fn auth_time(&self) -> Option<SystemTime> {
        system_time(self.claims.auth_time.as_f64()?)
    }

    /// Fails with [`VerifyError::InsufficientUserAuthentication`] unless [`Self::acr`] is one of `acr_values`, which
    /// are separated by spaces, and the sign-in was at most `max_age` old when this token was checked.
    ///
    /// One call takes both, so that one challenge names both and one sign-in meets them.
    pub fn require_authentication(
        &self,
        acr_values: Option<&str>,
        max_age: Option<Duration>,
    ) -> Result<(), VerifyError> {
        let is_strong = |values: &str| values.split_ascii_whitespace().any(|value| Some(value) == self.acr());
        if acr_values.is_none_or(is_strong) && max_age.is_none_or(|max_age| self.is_recent(max_age)) {
            return Ok(());
        }
        let acr_values = acr_values.map(|values| values.split_ascii_whitespace().collect::<Vec<_>>().join(" "));
        Err(VerifyError::InsufficientUserAuthentication { acr_values, max_age })
    }

    /// The limit holds both ways, or an `auth_time` in milliseconds would be recent for ever.
    fn is_recent(&self, max_age: Duration) -> bool {
        let limit = max_age.saturating_add(self.leeway).as_secs_f64();
        self.claims.auth_time.as_f64().is_some_and(|time| (self.checked_at - time).abs() <= limit)
    }
}
