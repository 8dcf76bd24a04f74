//! The one key that is kept outside the database.

use std::fmt;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::{Cipher, KeyError, KeyId, KeyPurpose, WrappedKey, random_key};
use crate::Invalid;
use crate::encoding::{base64, from_any_base64};
use crate::secret::SecretString;

/// Wraps every other key and does nothing else, so it mints no token without the database.
#[derive(Clone)]
pub struct MasterKey(Arc<Cipher>);

impl MasterKey {
    /// A new key, in the form that [`Self::parse`] reads.
    pub fn generate_text() -> Result<SecretString, KeyError> {
        Ok(base64(random_key()?).into())
    }

    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let refuse = |found: &str| Invalid(format!("the master key must be base64 of 32 bytes, but {found}"));
        let bytes = Zeroizing::new(from_any_base64(text).ok_or_else(|| refuse("is not base64"))?);
        let cipher = Cipher::new(&bytes).map_err(|_| refuse(&format!("holds {} bytes", bytes.len())))?;
        Ok(Self(Arc::new(cipher)))
    }

    /// Succeeds if `key` was wrapped by this master key.
    pub fn check(&self, key: &WrappedKey) -> Result<(), KeyError> {
        self.unwrap(key).map(drop)
    }

    pub(super) fn wrap(&self, id: KeyId, purpose: KeyPurpose, material: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.0.seal(&context(id, purpose), material)
    }

    pub(super) fn unwrap(&self, key: &WrappedKey) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let mut buffer = Zeroizing::new(key.wrapped.clone());
        let material = self.0.open(&context(key.id, key.purpose), &mut buffer).ok_or(KeyError::WrongMasterKey)?;
        Ok(Zeroizing::new(material.to_vec()))
    }
}

/// Binds a wrapped key to its row, so that it cannot be moved to another purpose.
fn context(id: KeyId, purpose: KeyPurpose) -> Vec<u8> {
    format!("tokenwheel key v1 {id} {}", <&str>::from(purpose)).into_bytes()
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterKey(..)")
    }
}
