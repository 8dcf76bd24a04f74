//! Attempt keys: proof that a retry comes from whoever sent the rotating request.

use std::fmt;
use std::num::NonZeroU64;

use crate::Invalid;
use crate::secret::Digest;

/// How many rotations back a delayed duplicate is still recognised.
pub const REMEMBERED: usize = 8;

/// The short hash of a `Refresh-Attempt-Key`.
///
/// 64 bits are enough, because guesses can only be made online and each wrong one counts as reuse.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct AttemptHash(NonZeroU64);

impl AttemptHash {
    pub fn of(key: &[u8]) -> Result<Self, Invalid> {
        Invalid::unless(key.len() >= 16, "Refresh-Attempt-Key must be 16 characters or more")?;
        let [a, b, c, d, e, f, g, h, ..] = Digest::sha256(key).0;
        Ok(Self(NonZeroU64::new(u64::from_be_bytes([a, b, c, d, e, f, g, h])).unwrap_or(NonZeroU64::MIN)))
    }
}

impl fmt::Debug for AttemptHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AttemptHash(..)")
    }
}

/// The attempt keys of a session's latest rotations, newest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct AttemptLog([Option<AttemptHash>; REMEMBERED]);

impl AttemptLog {
    /// The key that rotated the token `steps` generations before the current one.
    pub fn rotated(&self, steps: u64) -> Option<AttemptHash> {
        *self.0.get(usize::try_from(steps.checked_sub(1)?).ok()?)?
    }

    pub fn push(&mut self, attempt: Option<AttemptHash>) {
        self.0.rotate_right(1);
        self.0[0] = attempt;
    }

    /// Eight bytes a rotation, zeros where it had no key, and nothing after the oldest key.
    pub fn to_bytes(&self) -> Vec<u8> {
        let used = self.0.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        self.0[..used].iter().flat_map(|slot| slot.map_or(0, |hash| hash.0.get()).to_be_bytes()).collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut log = Self::default();
        for (slot, chunk) in log.0.iter_mut().zip(bytes.as_chunks().0) {
            *slot = NonZeroU64::new(u64::from_be_bytes(*chunk)).map(AttemptHash);
        }
        log
    }
}
