//! Token formats. No token is stored: each one carries what is needed to check it.

mod access;
mod compact;
mod exchange;
mod id;
mod logout;
mod refresh;

pub use self::access::{AccessClaims, AccessToken, Confirmation};
pub use self::compact::CompactToken;
pub use self::id::IdClaims;
pub use self::logout::{LOGOUT_EVENT, LogoutToken};
pub use self::refresh::RefreshToken;
use crate::keys::{KeyId, Keyring};

/// The first byte of an opaque access token that is not compact, and of a refresh token that is no sibling.
const FORMAT_VERSION: u8 = 1;
/// Later formats stay at or below this, so that text after a prefix is seldom taken for one.
const LAST_FORMAT_VERSION: u8 = 15;

/// Why a text is not a token that this server can vouch for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("the token is not one that this server issued")]
    NotIssued,
    #[error("the token's key is not in this server's database: check the server's address and its database")]
    UnknownKey,
    /// A compact token says nothing without it.
    #[error("the token's session or client no longer exists")]
    OwnerGone,
    /// Anybody can make up such a token.
    #[error("the token has a newer format than this server reads: upgrade the server")]
    NewerFormat,
    #[error("the token's key is damaged or of a newer format than this server reads: see the server's log")]
    UnreadableKey,
}

/// The error for a token whose key is not in `keys`. A newer version may have that key, and honour the token.
fn missing_key(id: Option<KeyId>, keys: &Keyring) -> TokenError {
    if id.is_some_and(|id| keys.is_unreadable(id)) { TokenError::UnreadableKey } else { TokenError::UnknownKey }
}

/// Decodes what follows a token's prefix and checks that its format version is at most `newest`.
fn decode_body(text: &str, prefix: &str, newest: u8) -> Result<Vec<u8>, TokenError> {
    let bytes = text.strip_prefix(prefix).and_then(crate::encoding::from_base64url).ok_or(TokenError::NotIssued)?;
    match bytes.as_slice() {
        [version, ..] if (FORMAT_VERSION..=newest).contains(version) => Ok(bytes),
        // Shorter than a key id and a MAC, it is damage and not a later format.
        [2..=LAST_FORMAT_VERSION, rest @ ..] if rest.len() >= 24 => Err(TokenError::NewerFormat),
        _ => Err(TokenError::NotIssued),
    }
}
