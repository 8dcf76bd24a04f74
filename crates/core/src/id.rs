//! Identifiers. All are random, so a restored backup never hands one out a second time.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicU32, Ordering};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Invalid;
use crate::encoding::hex;
use crate::time::Timestamp;

/// 48 bits of creation time, so that ids sort by age, then 80 random bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, utoipa::ToSchema)]
#[schema(value_type = String)]
pub struct SessionId(pub [u8; 16]);

impl SessionId {
    pub fn generate(now: Timestamp) -> Self {
        let mut id = Self::lowest_at(now);
        rand::fill(&mut id.0[6..]);
        id
    }

    /// A bound for searching by age: no session created at or after `time` has a lower id.
    pub fn lowest_at(time: Timestamp) -> Self {
        let millis = time.millis().clamp(0, (1 << 48) - 1).unsigned_abs();
        Self((u128::from(millis) << 80).to_be_bytes())
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex(&self.0))
    }
}

impl fmt::Debug for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for SessionId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let well_formed = text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        u128::from_str_radix(text, 16)
            .ok()
            .filter(|_| well_formed)
            .map(|number| Self(number.to_be_bytes()))
            .ok_or_else(|| Invalid::new("a session id is 32 hexadecimal digits"))
    }
}

impl Serialize for SessionId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SessionId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// Marks what a client or user was issued before it had a session. Revoking them replaces it.
///
/// Epochs are compared for equality only, so no clock is involved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Epoch(pub i64);

impl Epoch {
    /// 53 bits, which every JSON reader keeps exactly.
    pub fn generate() -> Self {
        Self(rand::random_range(1..1 << 53))
    }
}

/// An id for a log entry. Ids sort by time, and within one process by the order they were made in.
pub fn ordered_id(now: Timestamp) -> String {
    static MADE: AtomicU32 = AtomicU32::new(0);
    let mut id = SessionId::generate(now);
    id.0[6..10].copy_from_slice(&MADE.fetch_add(1, Ordering::Relaxed).to_be_bytes());
    id.to_string()
}

/// A random identifier of 15 digits, which every JSON reader keeps exactly.
pub fn random_number() -> u64 {
    rand::random_range(10_u64.pow(14)..10_u64.pow(15))
}

/// A random public identifier, for clients, users and tokens. It never starts with a dash.
pub fn random_id() -> String {
    hex(&rand::random::<[u8; 16]>())
}
