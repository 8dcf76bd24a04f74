//! Text that `Debug` must not show.

use std::fmt;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

/// A token for an API. `Debug` hides it.
#[derive(Clone, Debug)]
pub struct AccessToken(pub(crate) Secret);

impl AccessToken {
    /// The text that follows `Bearer ` in an `Authorization` header. A token that is bound with DPoP
    /// needs a proof beside it: see [`Account::headers`](crate::Account::headers).
    pub fn secret(&self) -> &str {
        self.0.expose()
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn random() -> Self {
        Self(URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn sha256(&self) -> String {
        URL_SAFE_NO_PAD.encode(digest(&SHA256, self.0.as_bytes()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("***")
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// Hexadecimal, so that it can name a file where case does not count.
pub(crate) fn random_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}
