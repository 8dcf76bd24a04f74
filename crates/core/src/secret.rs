//! Generated secrets, and the digests that stand for them in storage.

use std::fmt;

pub use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;

use crate::encoding::{base64, base64url};

/// Prefixes that let a secret scanner recognise each kind of secret.
pub mod prefix {
    pub const ACCESS_TOKEN: &str = "tw_at_";
    pub const ADMIN_TOKEN: &str = "tw_admin_";
    pub const APP_KEY: &str = "tw_ak_";
    pub const CLIENT_SECRET: &str = "tw_cs_";
    pub const REFRESH_TOKEN: &str = "tw_rt_";
}

/// 256 random bits behind `prefix`, safe in a URL.
pub fn generate(prefix: &str) -> SecretString {
    format!("{prefix}{}", base64url(random_bytes())).into()
}

pub fn random_bytes() -> [u8; 32] {
    rand::random()
}

/// A 256-bit key, as base64.
pub fn generate_key() -> SecretString {
    base64(rand::random::<[u8; 32]>()).into()
}

/// Compares two secrets in constant time, whatever their lengths.
pub fn same_secret(a: &str, b: &str) -> bool {
    Digest::sha256(a.as_bytes()) == Digest::sha256(b.as_bytes())
}

/// A one-way image of a secret. Equality takes constant time.
#[derive(Clone, Copy, Eq)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn sha256(bytes: &[u8]) -> Self {
        Self::from_output(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes).as_ref())
    }

    pub(crate) fn from_output(output: &[u8]) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(output);
        Self(bytes)
    }
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl std::hash::Hash for Digest {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(..)")
    }
}
