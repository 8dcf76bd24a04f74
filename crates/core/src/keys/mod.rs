//! The server's keys. All are random and stored wrapped by the master key.

mod hs256;
mod master;
mod schedule;
mod signing;
mod test_support;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use zeroize::Zeroizing;

pub use self::master::MasterKey;
pub use self::schedule::{KeySchedule, KeyState, KeyStep};
pub use self::signing::{SigningAlgorithm, SigningKey};
pub use self::test_support::share_first_rsa_key_for_tests;
use crate::Invalid;
use crate::encoding::hex;
use crate::secret::Digest;
use crate::time::Timestamp;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("the master key is not the one that this database is under")]
    WrongMasterKey,
    #[error("the database holds no readable {0} key")]
    Missing(&'static str),
    #[error("the cryptography library could not {0}")]
    Failed(&'static str),
}

/// Random, so that a token from another database is recognised as such.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyId(pub [u8; 8]);

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex(&self.0))
    }
}

impl FromStr for KeyId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let bytes = data_encoding::HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok();
        let id = bytes.and_then(|bytes| bytes.try_into().ok()).map(Self);
        id.ok_or_else(|| Invalid::new("a key id is 16 hexadecimal digits"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum KeyPurpose {
    RefreshToken,
    OpaqueToken,
    Fingerprint,
    StoredSecret,
    Hs256,
    Es256,
    Rs256,
    EdDsa,
}

impl KeyPurpose {
    /// The keys of a new database. The first release cannot start beside any other kind, so a new kind is
    /// written only once an operator asks for it.
    const OF_A_NEW_DATABASE: [Self; 8] = [
        Self::RefreshToken,
        Self::OpaqueToken,
        Self::Fingerprint,
        Self::StoredSecret,
        Self::Hs256,
        Self::Es256,
        Self::Rs256,
        Self::EdDsa,
    ];

    /// `None` for a key that signs nothing public.
    pub fn algorithm(self) -> Option<SigningAlgorithm> {
        match self {
            Self::RefreshToken | Self::OpaqueToken | Self::Fingerprint | Self::StoredSecret | Self::Hs256 => None,
            Self::Es256 => Some(SigningAlgorithm::Es256),
            Self::Rs256 => Some(SigningAlgorithm::Rs256),
            Self::EdDsa => Some(SigningAlgorithm::EdDsa),
        }
    }

    fn generate_material(self) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        match self.algorithm() {
            Some(algorithm) => algorithm.generate_pkcs8(),
            None => Ok(Zeroizing::new(random_key()?.to_vec())),
        }
    }
}

/// A key as the database holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WrappedKey {
    pub id: KeyId,
    pub purpose: KeyPurpose,
    pub wrapped: Vec<u8>,
    /// Only signing keys are ever anything but current.
    pub state: KeyState,
    /// When it entered that state.
    pub since: Timestamp,
}

impl WrappedKey {
    /// The keys of a new database. The RSA key takes a while.
    pub fn generate_all(master: &MasterKey, now: Timestamp) -> Result<Vec<Self>, KeyError> {
        let generate = |&purpose: &KeyPurpose| -> Result<Self, KeyError> {
            let material = test_support::shared_material(purpose).unwrap_or_else(|| purpose.generate_material())?;
            NewKey { purpose, material }.wrap(master, KeyState::Current, now)
        };
        KeyPurpose::OF_A_NEW_DATABASE.iter().map(generate).collect()
    }
}

/// A key that is made ahead of the transaction that stores it, since making it can take a while.
pub struct NewKey {
    purpose: KeyPurpose,
    material: Zeroizing<Vec<u8>>,
}

impl NewKey {
    pub fn generate(purpose: KeyPurpose) -> Result<Self, KeyError> {
        Ok(Self { purpose, material: purpose.generate_material()? })
    }

    pub fn purpose(&self) -> KeyPurpose {
        self.purpose
    }

    pub fn wrap(&self, master: &MasterKey, state: KeyState, now: Timestamp) -> Result<WrappedKey, KeyError> {
        let (id, purpose) = (KeyId(rand::random()), self.purpose);
        Ok(WrappedKey { id, purpose, wrapped: master.wrap(id, purpose, &self.material)?, state, since: now })
    }
}

/// The unwrapped keys, parsed once and ready to use.
#[derive(Clone)]
pub struct Keyring {
    pub(crate) refresh: (KeyId, hmac::Key),
    pub(crate) opaque: (KeyId, Cipher),
    fingerprint: hmac::Key,
    stored_secret: Cipher,
    hs256: hmac::Key,
    signing: Vec<SigningKey>,
    unreadable: Vec<KeyId>,
}

impl Keyring {
    pub fn unwrap(keys: &[WrappedKey], master: &MasterKey) -> Result<Self, KeyError> {
        let symmetric = |purpose: KeyPurpose| {
            let key = keys.iter().find(|key| key.purpose == purpose).ok_or(KeyError::Missing(purpose.into()))?;
            Ok((key.id, master.unwrap(key)?))
        };
        let (refresh_id, refresh) = symmetric(KeyPurpose::RefreshToken)?;
        let (opaque_id, opaque) = symmetric(KeyPurpose::OpaqueToken)?;
        let (_, fingerprint) = symmetric(KeyPurpose::Fingerprint)?;
        let (_, stored_secret) = symmetric(KeyPurpose::StoredSecret)?;
        let (_, hs256) = symmetric(KeyPurpose::Hs256)?;
        let (signing, unreadable) = load_signing_keys(keys, master, &[])?;
        Ok(Self {
            refresh: (refresh_id, hmac::Key::new(hmac::HMAC_SHA256, &refresh)),
            opaque: (opaque_id, Cipher::new(&opaque)?),
            fingerprint: hmac::Key::new(hmac::HMAC_SHA256, &fingerprint),
            stored_secret: Cipher::new(&stored_secret)?,
            hs256: hmac::Key::new(hmac::HMAC_SHA256, &hs256),
            signing,
            unreadable,
        })
    }

    /// Like [`Self::unwrap`], but only for the keys that this ring lacks. So a node keeps working when
    /// the database moves to a master key that it does not have, until a key is added.
    pub fn reloaded(&self, keys: &[WrappedKey], master: &MasterKey) -> Result<Self, KeyError> {
        // The keys that are not for signing are made together, and never replaced.
        if keys.iter().all(|key| key.id != self.refresh.0) {
            return Self::unwrap(keys, master);
        }
        let (signing, unreadable) = load_signing_keys(keys, master, &self.signing)?;
        Ok(Self { signing, unreadable, ..self.clone() })
    }

    /// Notes the keys that are in the database, but of a kind that this version does not know.
    #[must_use]
    pub fn with_unreadable(mut self, unreadable: Vec<KeyId>) -> Self {
        self.unreadable.extend(unreadable);
        self
    }

    /// Whether the key is unknown in kind, or damaged. Another node may honour its tokens, so they must not be called invalid.
    pub fn is_unreadable(&self, id: KeyId) -> bool {
        self.unreadable.contains(&id)
    }

    /// A keyed hash of `secret`, so that the database alone allows no offline guessing.
    /// `domain` keeps the uses apart.
    pub fn fingerprint(&self, domain: &'static str, secret: &str) -> Digest {
        let mut context = hmac::Context::with_key(&self.fingerprint);
        context.update(domain.as_bytes());
        context.update(&[0]);
        context.update(secret.as_bytes());
        Digest::from_output(context.sign().as_ref())
    }

    /// Encrypts a secret that the server must read back. `context` names its use and its owner, so
    /// that it opens nowhere else.
    pub fn seal(&self, context: &str, secret: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.stored_secret.seal(context.as_bytes(), secret)
    }

    pub fn open(&self, context: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let mut buffer = Zeroizing::new(sealed.to_vec());
        self.stored_secret.open(context.as_bytes(), &mut buffer).map(|secret| Zeroizing::new(secret.to_vec()))
    }

    pub fn signing_key(&self, algorithm: SigningAlgorithm) -> Result<&SigningKey, KeyError> {
        let signs = |key: &&SigningKey| key.state == KeyState::Current && key.algorithm() == algorithm;
        self.signing.iter().find(signs).ok_or(KeyError::Missing(algorithm.into()))
    }

    /// Every published key: those that tokens in circulation may be signed with, and the next ones.
    pub fn signing_keys(&self) -> &[SigningKey] {
        &self.signing
    }
}

/// The keys that open, and the ids of those that are damaged.
fn load_signing_keys(
    keys: &[WrappedKey],
    master: &MasterKey,
    known: &[SigningKey],
) -> Result<(Vec<SigningKey>, Vec<KeyId>), KeyError> {
    let has_right_master =
        || keys.iter().any(|key| key.purpose == KeyPurpose::RefreshToken && master.check(key).is_ok());
    let mut loaded = Vec::new();
    let mut damaged = Vec::new();
    for key in keys.iter().filter(|key| key.state != KeyState::Withdrawn) {
        let Some(algorithm) = key.purpose.algorithm() else { continue };
        let mut signing = match known.iter().find(|known| known.id() == key.id) {
            Some(known) => known.clone(),
            None => match master.unwrap(key).and_then(|pkcs8| SigningKey::from_pkcs8(key.id, algorithm, &pkcs8)) {
                Ok(signing) => signing,
                Err(_) if has_right_master() => {
                    damaged.push(key.id);
                    continue;
                }
                Err(error) => return Err(error),
            },
        };
        signing.state = key.state;
        loaded.push(signing);
    }
    // Current keys come first, for verifiers that take the first key that fits.
    loaded.sort_by_key(|key| (key.state != KeyState::Current, key.algorithm()));
    Ok((loaded, damaged))
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Keyring(..)")
    }
}

/// AES-256-GCM-SIV (RFC 8452), which stays safe with random nonces over billions of messages.
#[derive(Clone)]
pub(crate) struct Cipher(Arc<LessSafeKey>);

impl Cipher {
    fn new(key: &[u8]) -> Result<Self, KeyError> {
        let key = UnboundKey::new(&AES_256_GCM_SIV, key).map_err(|_| KeyError::Failed("load an encryption key"))?;
        Ok(Self(Arc::new(LessSafeKey::new(key))))
    }

    /// The nonce, then the ciphertext and its tag.
    pub(crate) fn seal(&self, context: &[u8], plaintext: &[u8]) -> Result<Vec<u8>, KeyError> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut sealed = Vec::with_capacity(NONCE_LEN + plaintext.len() + AES_256_GCM_SIV.tag_len());
        sealed.extend_from_slice(&nonce);
        sealed.extend_from_slice(plaintext);
        let tag = self
            .0
            .seal_in_place_separate_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(context),
                &mut sealed[NONCE_LEN..],
            )
            .map_err(|_| KeyError::Failed("encrypt"))?;
        sealed.extend_from_slice(tag.as_ref());
        Ok(sealed)
    }

    pub(crate) fn open<'a>(&self, context: &[u8], sealed: &'a mut [u8]) -> Option<&'a [u8]> {
        let (nonce, ciphertext) = sealed.split_first_chunk_mut::<NONCE_LEN>()?;
        let plaintext = self.0.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(context), ciphertext);
        Some(plaintext.ok()?)
    }
}

fn random_key() -> Result<Zeroizing<[u8; 32]>, KeyError> {
    let mut key = Zeroizing::new([0; 32]);
    aws_lc_rs::rand::fill(key.as_mut()).map_err(|_| KeyError::Failed("generate a key"))?;
    Ok(key)
}
