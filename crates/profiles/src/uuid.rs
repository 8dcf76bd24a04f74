//! UUIDs, for the systems whose apps store ids as such.

use tokenwheel_core::encoding::hex;
use tokenwheel_core::secret::Digest;

pub(crate) const LENGTH: u32 = 36;

/// The same UUID for the same name (RFC 9562 §5.8).
pub(crate) fn named(name: &str) -> String {
    let mut bytes = Digest::sha256(name.as_bytes()).0;
    bytes[6] = (bytes[6] & 0x0f) | 0x80;
    bytes[8] = (bytes[8] & 0x3f) | 0x80;
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-")
}
