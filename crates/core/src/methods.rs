//! How a user proved who they are: the claims `amr` (RFC 8176) and `acr` (OpenID Connect Core §2).

use serde::{Deserialize, Serialize};

use crate::Invalid;

pub const ONE_STEP: &str = "urn:tokenwheel:acr:one-step";
pub const TWO_STEP: &str = "urn:tokenwheel:acr:two-step";

/// A password, or a link that set one.
pub const PASSWORD: &str = "pwd";
/// A code from an authenticator app, or a recovery code.
pub const CODE: &str = "otp";
/// Proof of possession of a key: a passkey.
pub const PASSKEY: &str = "pop";
const MULTI_FACTOR: &str = "mfa";

/// The values of `amr`. An upstream provider's own methods are not taken on trust, so a sign-in through one has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Methods(Vec<String>);

impl Methods {
    pub fn password() -> Self {
        Self(vec![PASSWORD.to_owned()])
    }

    /// What a host says of a login on its own page.
    pub fn from_host(names: Vec<String>) -> Result<Self, Invalid> {
        let is_plain =
            |name: &String| (1..=20).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic());
        Invalid::unless(
            names.len() <= 8 && names.iter().all(is_plain),
            "amr holds at most 8 values, each of 1 to 20 printable ASCII characters with no space",
        )?;
        Ok(Self(names))
    }

    /// After a second step by `method`. A passkey is one even alone, since its device asks for a PIN or a fingerprint.
    #[must_use]
    pub fn with_second_step(mut self, method: &str) -> Self {
        self.0.retain(|name| name != method && name != MULTI_FACTOR);
        self.0.extend([method, MULTI_FACTOR].map(str::to_owned));
        self
    }

    pub fn has_second_step(&self) -> bool {
        self.0.iter().any(|name| name == MULTI_FACTOR)
    }

    pub fn names(&self) -> &[String] {
        &self.0
    }

    pub fn from_stored(text: &str) -> Self {
        Self(text.split_ascii_whitespace().map(str::to_owned).collect())
    }
}

/// Whether a request's `acr_values` prefer a second step. Values that we do not know are ignored.
pub fn asks_for_second_step(acr_values: &str) -> bool {
    acr_values.split_ascii_whitespace().find(|value| [ONE_STEP, TWO_STEP].contains(value)) == Some(TWO_STEP)
}

/// What access and ID tokens say of the login (RFC 9068 §2.2.1). What is not known is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LoginClaims {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub auth_time: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub amr: Vec<String>,
}

impl LoginClaims {
    pub fn of(terms: &crate::session::Terms) -> Self {
        let methods = terms.methods.as_ref();
        Self {
            // A sign-in whose provider gave no time counts as the oldest possible, which is no time to report.
            auth_time: terms.authenticated_at.map(|at| at.seconds()).filter(|seconds| *seconds > 0),
            acr: methods.map(|methods| if methods.has_second_step() { TWO_STEP } else { ONE_STEP }.to_owned()),
            amr: methods.map(|methods| methods.0.clone()).unwrap_or_default(),
        }
    }
}
