//! Checks of other parties' keys and signatures, shared by Tokenwheel's server and verifier.
//!
//! Nothing here does I/O or reads a clock.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

pub mod algorithm;
pub mod dpop;
pub mod jwk;
mod jws;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

pub use crate::algorithm::Algorithm;
pub use crate::jwk::{JwkSet, Key};
pub use crate::jws::Jws;

/// The base64url SHA-256 that thumbprints and `ath` are written as.
pub fn hash(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes()))
}
