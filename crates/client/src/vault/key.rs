//! From what the user has to the cipher of one vault.

use std::fmt;

use argon2::{Algorithm, Argon2, Params, Version};
use aws_lc_rs::aead::{AES_256_GCM, LessSafeKey, UnboundKey};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::envelope::damaged;
use super::keyring;
use crate::error::{Error, Result};
use crate::secret::{Secret, random_id};

/// RFC 9106 §4, the second recommended option.
const NEW_COST: Cost = Cost { memory_kib: 64 * 1024, passes: 3, lanes: 4 };
/// The header is read before it can be authenticated.
const HIGHEST_COST: Cost = Cost { memory_kib: 1024 * 1024, passes: 16, lanes: 16 };

type KeyBytes = Zeroizing<[u8; 32]>;

/// What unlocks a vault. A vault keeps the kind of key that it was created with.
#[derive(Clone)]
pub struct VaultKey(Source);

#[derive(Clone)]
enum Source {
    Given(KeyBytes),
    Passphrase(Secret),
    Keyring,
}

/// The kinds of [`VaultKey`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyKind {
    /// 32 bytes that the host keeps.
    Given,
    /// A passphrase.
    Passphrase,
    /// A key in the OS keyring.
    Keyring,
}

/// The readable part of a vault. The id is the salt, and the name of the keyring's entry.
#[derive(Serialize, Deserialize)]
#[serde(tag = "key", rename_all = "snake_case")]
pub(super) enum Header {
    Given { id: String },
    Argon2id { id: String, cost: Cost },
    Keyring { id: String },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Cost {
    memory_kib: u32,
    passes: u32,
    lanes: u32,
}

impl VaultKey {
    /// The bytes must be random.
    pub fn from_bytes(key: [u8; 32]) -> Self {
        Self(Source::Given(Zeroizing::new(key)))
    }

    /// Base64 of 32 random bytes, in either alphabet, padded or not.
    pub fn from_base64(text: &str) -> Result<Self> {
        Ok(Self(Source::Given(decode(text)?)))
    }

    /// Stretched with Argon2id, which makes each unlock take a moment.
    pub fn passphrase(passphrase: &str) -> Self {
        // Keyboards differ in how they compose accents.
        Self(Source::Passphrase(Secret::new(passphrase.nfc().collect::<String>())))
    }

    /// A random key in the Secret Service, the macOS Keychain or the Windows Credential Manager.
    /// Without the `keyring` feature, using it fails with [`Error::VaultLocked`].
    pub fn keyring() -> Self {
        Self(Source::Keyring)
    }

    /// Only for a vault that does not exist: this is the one place that makes a key.
    pub(super) fn new_header(&self) -> Result<Header> {
        let id = random_id();
        match &self.0 {
            Source::Given(_) => Ok(Header::Given { id }),
            Source::Passphrase(text) if text.expose().is_empty() => {
                Err(Error::WrongKey("the passphrase is empty".to_owned()))
            }
            Source::Passphrase(_) => Ok(Header::Argon2id { id, cost: NEW_COST }),
            Source::Keyring => {
                keyring::set(&id, &Secret::new(STANDARD.encode(rand::random::<[u8; 32]>())))?;
                Ok(Header::Keyring { id })
            }
        }
    }

    pub(super) fn cipher(&self, header: &Header) -> Result<LessSafeKey> {
        let (key, id) = match (&self.0, header) {
            (Source::Given(key), Header::Given { id }) => (key.clone(), id),
            (Source::Passphrase(text), Header::Argon2id { id, cost }) => (stretch(text, id, cost)?, id),
            (Source::Keyring, Header::Keyring { id }) => (decode(keyring::get(id)?.expose())?, id),
            _ => {
                let needed = match header.kind() {
                    KeyKind::Given => "a 32-byte key",
                    KeyKind::Passphrase => "a passphrase",
                    KeyKind::Keyring => "the OS keyring",
                };
                return Err(Error::WrongKey(format!("this vault is unlocked by {needed}")));
            }
        };
        let extracted = Salt::new(HKDF_SHA256, id.as_bytes()).extract(&*key);
        let expanded = extracted.expand(&[b"tokenwheel vault 1"], &AES_256_GCM);
        Ok(LessSafeKey::new(UnboundKey::from(expanded.map_err(|_| damaged("no key can be derived for it"))?)))
    }
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        serde_json::from_slice(bytes).map_err(|_| damaged("its header names no known kind of key"))
    }

    pub fn kind(&self) -> KeyKind {
        match self {
            Self::Given { .. } => KeyKind::Given,
            Self::Argon2id { .. } => KeyKind::Passphrase,
            Self::Keyring { .. } => KeyKind::Keyring,
        }
    }
}

fn decode(text: &str) -> Result<KeyBytes> {
    let refuse = |found: &str| Error::WrongKey(format!("it must be base64 of 32 bytes, but {found}"));
    let text = Zeroizing::new(text.trim().trim_end_matches('=').replace('-', "+").replace('_', "/"));
    let bytes = Zeroizing::new(STANDARD_NO_PAD.decode(&*text).map_err(|_| refuse("is not base64"))?);
    bytes[..].try_into().map(Zeroizing::new).map_err(|_| refuse(&format!("holds {} bytes", bytes.len())))
}

fn stretch(passphrase: &Secret, salt: &str, cost: &Cost) -> Result<KeyBytes> {
    let unusable = || damaged("its passphrase settings are out of range");
    if cost.memory_kib > HIGHEST_COST.memory_kib || cost.passes > HIGHEST_COST.passes || cost.lanes > HIGHEST_COST.lanes
    {
        return Err(unusable());
    }
    let params = Params::new(cost.memory_kib, cost.passes, cost.lanes, None).map_err(|_| unusable())?;
    let mut key = KeyBytes::default();
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into(passphrase.expose().as_bytes(), salt.as_bytes(), &mut *key)
        .map_err(|error| Error::VaultLocked(format!("cannot stretch the passphrase: {error}")))?;
    Ok(key)
}

impl fmt::Debug for VaultKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("VaultKey(..)")
    }
}
