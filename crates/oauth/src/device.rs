//! The state of a device flow (RFC 8628): one ticket, which both of its codes lead to.
//!
//! The user code is derived from the device code under the server's key, and the ticket is stored
//! under a keyed hash of the user code. The database alone therefore gives away neither.
//!
//! A ticket that names no user is waiting, or was denied if it is spent. One that names a user is allowed.

use serde::{Deserialize, Serialize};
use tokenwheel_core::bearer::Bearer;
use tokenwheel_core::caller::Caller;
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_store::TicketKind;

use crate::authorization::ActingPerson;

pub const VERIFICATION_ROUTE: &str = "/device";
pub(crate) const LIFETIME_SECONDS: u32 = 600;
pub(crate) const INTERVAL_SECONDS: u32 = 5;

/// RFC 8628 §6.1: no vowels, so no words, and nothing that looks like a digit.
const ALPHABET: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
const LETTERS: usize = 8;

/// Its ticket names the client.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DeviceGrant {
    /// See [`hash_device_code`].
    pub device_code_hash: String,
    /// What is asked for, and later what is granted.
    pub scope: ScopeSet,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bearer: Option<Bearer>,
    pub resources: Vec<String>,
    pub authenticated_at: Option<Timestamp>,
    pub upstream_login: Option<String>,
    pub methods: Option<Methods>,
    /// Set if it asked for one by `acr_values`.
    pub second_step: Option<bool>,
    /// The device that asked.
    pub caller: Option<Caller>,
    pub acting_person: Option<ActingPerson>,
}

impl TicketKind for DeviceGrant {
    const PREFIX: &'static str = "tw_device_";
}

/// Eight capital letters. It has no `Debug`, because it is a secret.
pub struct UserCode(String);

impl UserCode {
    pub(crate) fn of(keys: &Keyring, device_code: &str) -> Self {
        let bytes = keys.fingerprint("user code of a device code", device_code).0;
        // Four bytes for each letter leave no bias worth having.
        let numbers = bytes.as_chunks::<4>().0.iter().map(|four| u32::from_be_bytes(*four) as usize);
        Self(numbers.take(LETTERS).map(|number| char::from(ALPHABET[number % ALPHABET.len()])).collect())
    }

    /// RFC 8628 §6.1: case, spaces and punctuation do not matter.
    pub fn parse(typed: &str) -> Option<Self> {
        let code: String = typed.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_uppercase()).collect();
        (code.len() == LETTERS && code.bytes().all(|byte| ALPHABET.contains(&byte))).then_some(Self(code))
    }

    /// Such as `WDJB-MJHT`.
    pub fn for_display(&self) -> String {
        let (first, second) = self.0.split_at(LETTERS / 2);
        format!("{first}-{second}")
    }

    pub(crate) fn ticket_secret(&self, keys: &Keyring) -> String {
        base64url(keys.fingerprint("user code", &self.0).0)
    }
}

/// Many device codes give one user code, so this tells the real one.
pub(crate) fn hash_device_code(device_code: &str) -> String {
    base64url(Digest::sha256(device_code.as_bytes()).0)
}
