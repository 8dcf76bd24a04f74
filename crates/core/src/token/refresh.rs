//! Refresh tokens: `tw_rt_`, then base64url of
//! version (1 byte) | key id (8) | session id (16) | generation (8) | HMAC-SHA256 of those (first 24).

use aws_lc_rs::hmac;
use subtle::ConstantTimeEq;

use super::{FORMAT_VERSION, TokenError, decode_body, missing_key};
use crate::encoding::push_base64url;
use crate::id::SessionId;
use crate::keys::{KeyId, Keyring};
use crate::secret::{SecretString, prefix};

const SIGNED_BYTES: usize = 33;
const MAC_BYTES: usize = 24;

/// What a genuine refresh token says. Its text is a function of this and the key, so the server
/// can repeat a successor and recognises every ancestor without storing either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RefreshToken {
    pub session_id: SessionId,
    pub generation: u64,
}

impl RefreshToken {
    pub fn encode(&self, keys: &Keyring) -> SecretString {
        let (key_id, key) = &keys.refresh;
        let mut bytes = [FORMAT_VERSION; SIGNED_BYTES + MAC_BYTES];
        bytes[1..9].copy_from_slice(&key_id.0);
        bytes[9..25].copy_from_slice(&self.session_id.0);
        bytes[25..SIGNED_BYTES].copy_from_slice(&self.generation.to_be_bytes());
        let mac = hmac::sign(key, &bytes[..SIGNED_BYTES]);
        bytes[SIGNED_BYTES..].copy_from_slice(&mac.as_ref()[..MAC_BYTES]);

        let mut text = String::with_capacity(prefix::REFRESH_TOKEN.len() + bytes.len() / 3 * 4);
        text.push_str(prefix::REFRESH_TOKEN);
        push_base64url(&mut text, bytes);
        text.into()
    }

    pub fn decode(text: &str, keys: &Keyring) -> Result<Self, TokenError> {
        let bytes: [u8; SIGNED_BYTES + MAC_BYTES] =
            decode_body(text, prefix::REFRESH_TOKEN)?.try_into().map_err(|_| TokenError::NotIssued)?;
        let (key_id, key) = &keys.refresh;
        if bytes[1..9] != key_id.0 {
            return Err(missing_key(bytes[1..9].try_into().ok().map(KeyId), keys));
        }
        let (signed, mac) = bytes.split_at(SIGNED_BYTES);
        if !bool::from(hmac::sign(key, signed).as_ref()[..MAC_BYTES].ct_eq(mac)) {
            return Err(TokenError::NotIssued);
        }
        Ok(Self {
            session_id: SessionId(std::array::from_fn(|index| signed[9 + index])),
            generation: u64::from_be_bytes(std::array::from_fn(|index| signed[25 + index])),
        })
    }
}
