//! The keys in memory.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::hmac;
use serde_json::Value;
use tokenwheel_jose::Key;
use tokenwheel_jose::jwk::JwkSet;
use zeroize::Zeroizing;

use super::{Cipher, KeyError, KeyId, KeyPurpose, KeyState, MasterKey, SigningAlgorithm, SigningKey, WrappedKey};
use crate::secret::Digest;

/// The unwrapped keys, parsed once and ready to use.
#[derive(Clone)]
pub struct Keyring {
    pub(crate) refresh: SecretKeys<hmac::Key>,
    pub(crate) opaque: SecretKeys<Cipher>,
    fingerprint: SecretKeys<hmac::Key>,
    stored_secret: SecretKeys<Cipher>,
    pub(super) hs256: SecretKeys<hmac::Key>,
    signing: Vec<SigningKey>,
    /// The public halves of signing keys that are no longer published.
    pub(crate) former: Arc<[Key]>,
    withdrawn: Vec<KeyId>,
    unreadable: Vec<KeyId>,
}

/// The symmetric keys of one purpose. The current one makes new values, and all of them check old ones.
#[derive(Clone)]
pub(crate) struct SecretKeys<K> {
    pub(crate) current: (KeyId, K),
    /// Newest first.
    retired: Vec<(KeyId, K)>,
}

impl<K: Clone> SecretKeys<K> {
    fn load(
        purpose: KeyPurpose,
        keys: &[WrappedKey],
        master: &MasterKey,
        known: Option<&Self>,
        parse: fn(&[u8]) -> Result<K, KeyError>,
    ) -> Result<Self, KeyError> {
        let in_state = |state| keys.iter().filter(move |key| key.purpose == purpose && key.state == state);
        let load = |key: &WrappedKey| match known.and_then(|known| known.find(key.id)) {
            Some(parsed) => Ok((key.id, parsed.clone())),
            None => Ok((key.id, parse(&master.unwrap(key)?)?)),
        };
        let current = in_state(KeyState::Current).next().ok_or(KeyError::Missing(purpose.into()))?;
        Ok(Self {
            current: load(current)?,
            retired: in_state(KeyState::Retired).map(load).collect::<Result<_, KeyError>>()?,
        })
    }

    /// Newest first.
    pub(crate) fn all(&self) -> impl Iterator<Item = &(KeyId, K)> {
        std::iter::once(&self.current).chain(&self.retired)
    }

    pub(crate) fn find(&self, id: KeyId) -> Option<&K> {
        self.all().find(|(known, _)| *known == id).map(|(_, key)| key)
    }
}

impl Keyring {
    /// `keys` are the stored ones, newest first.
    pub fn unwrap(keys: &[WrappedKey], master: &MasterKey) -> Result<Self, KeyError> {
        Self::load(keys, master, None)
    }

    /// Like [`Self::unwrap`], but only for the keys that this ring lacks. So a node keeps working when
    /// the database moves to a master key that it does not have, until a key is added.
    pub fn reloaded(&self, keys: &[WrappedKey], master: &MasterKey) -> Result<Self, KeyError> {
        Self::load(keys, master, Some(self))
    }

    fn load(keys: &[WrappedKey], master: &MasterKey, known: Option<&Self>) -> Result<Self, KeyError> {
        let macs = |purpose, known| {
            SecretKeys::load(purpose, keys, master, known, |key| Ok(hmac::Key::new(hmac::HMAC_SHA256, key)))
        };
        let ciphers = |purpose, known| SecretKeys::load(purpose, keys, master, known, Cipher::new);
        let refresh = macs(KeyPurpose::RefreshToken, known.map(|ring| &ring.refresh))?;
        let (signing, unreadable) = load_signing_keys(keys, master, known.map_or(&[], |ring| &ring.signing))?;
        Ok(Self {
            refresh,
            opaque: ciphers(KeyPurpose::OpaqueToken, known.map(|ring| &ring.opaque))?,
            fingerprint: macs(KeyPurpose::Fingerprint, known.map(|ring| &ring.fingerprint))?,
            stored_secret: ciphers(KeyPurpose::StoredSecret, known.map(|ring| &ring.stored_secret))?,
            hs256: macs(KeyPurpose::Hs256, known.map(|ring| &ring.hs256))?,
            signing,
            former: Arc::default(),
            withdrawn: keys.iter().filter(|key| key.state == KeyState::Withdrawn).map(|key| key.id).collect(),
            unreadable,
        })
    }

    /// Adds the public halves of signing keys that have been removed, as JWKs. Their ID tokens still serve as hints.
    #[must_use]
    pub fn with_former(self, keys: Vec<Value>) -> Self {
        Self { former: JwkSet { keys }.parse().into(), ..self }
    }

    pub fn is_withdrawn(&self, id: KeyId) -> bool {
        self.withdrawn.contains(&id)
    }

    /// The key that new refresh tokens get.
    pub fn refresh_key_id(&self) -> KeyId {
        self.refresh.current.0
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
        let mut context = hmac::Context::with_key(&self.fingerprint.current.1);
        context.update(domain.as_bytes());
        context.update(&[0]);
        context.update(secret.as_bytes());
        Digest::from_output(context.sign().as_ref())
    }

    /// Encrypts a secret that the server must read back. `context` names its use and its owner, so
    /// that it opens nowhere else.
    pub fn seal(&self, context: &str, secret: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.stored_secret.current.1.seal(context.as_bytes(), secret)
    }

    /// A sealed value does not name its key, so each is tried.
    pub fn open(&self, context: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        self.stored_secret.all().find_map(|(_, cipher)| cipher.open_copy(context.as_bytes(), sealed))
    }

    /// Encrypts under a key that also takes `secret`, so that the database and the master key are not enough to read it.
    pub fn seal_under(&self, domain: &'static str, secret: &str, plain: &[u8]) -> Result<Vec<u8>, KeyError> {
        Cipher::new(&self.fingerprint(domain, secret).0)?.seal(&[], plain)
    }

    pub fn open_under(&self, domain: &'static str, secret: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        Cipher::new(&self.fingerprint(domain, secret).0).ok()?.open_copy(&[], sealed)
    }

    /// The same secret under the current key. `None` unless a retired key sealed it.
    pub fn seal_again(&self, context: &str, sealed: &[u8]) -> Result<Option<Vec<u8>>, KeyError> {
        let secret =
            self.stored_secret.retired.iter().find_map(|(_, cipher)| cipher.open_copy(context.as_bytes(), sealed));
        secret.map(|secret| self.seal(context, &secret)).transpose()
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
