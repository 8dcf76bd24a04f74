//! Nonces (RFC 9449 §9) that any node with the secret can check, and none stores.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac::{self, HMAC_SHA256, Key};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

/// A nonce passes for three of these, which is less than proofs are remembered for.
const PERIOD_SECONDS: i64 = 120;

#[derive(Clone)]
pub(crate) struct Nonces(Key);

impl Nonces {
    pub(crate) const SHORTEST_SECRET: usize = 32;

    pub(crate) fn new(secret: &[u8]) -> Self {
        Self(Key::new(HMAC_SHA256, secret))
    }

    pub(crate) fn at(&self, now: i64) -> String {
        let message = format!("tokenwheel dpop nonce {}", now.div_euclid(PERIOD_SECONDS));
        BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.0, message.as_bytes()))
    }

    /// The next period's passes too, since another node's clock may be ahead.
    pub(crate) fn accepts(&self, nonce: Option<&str>, now: i64) -> bool {
        let sent = nonce.unwrap_or_default().as_bytes();
        let is_from = |step| verify_slices_are_equal(sent, self.at(now.saturating_add(step)).as_bytes()).is_ok();
        [0, -PERIOD_SECONDS, PERIOD_SECONDS].into_iter().any(is_from)
    }
}
