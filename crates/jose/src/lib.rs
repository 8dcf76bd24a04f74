//! Splits, signs and checks JWS for Tokenwheel's server, client and verifier.
//!
//! [`KeyPair`] signs. [`Compact`] checks a token of our own, whose header is known in advance, and
//! [`Jws`] checks another party's. [`hs256`] and [`dpop`] each sign and check one kind of token.
//!
//! Nothing here does I/O or reads a clock.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

pub mod algorithm;
mod compact;
pub mod dpop;
pub mod hs256;
pub mod jwk;
mod jws;
mod key_pair;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

pub use crate::algorithm::Algorithm;
pub use crate::compact::{Compact, Header};
pub use crate::jwk::{JwkSet, Key};
pub use crate::jws::Jws;
pub use crate::key_pair::{KeyKind, KeyPair};

/// The base64url SHA-256 that thumbprints, `ath` and PKCE challenges are written as.
pub fn hash(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes()))
}
