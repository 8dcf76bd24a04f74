//! The vendor's cryptography: one 32-byte key both signs (HMAC-SHA256) and encrypts (AES-256-CBC).
//!
//! The fuzz targets compile this file too, so it uses nothing else of this crate.

use std::num::NonZeroU32;

use aws_lc_rs::agreement::{self, ECDH_P256, PrivateKey, UnparsedPublicKey};
use aws_lc_rs::cipher::{
    AES_256, DecryptionContext, PaddedBlockDecryptingKey, PaddedBlockEncryptingKey, UnboundCipherKey,
};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::{hmac, pbkdf2};
use secrecy::zeroize::Zeroizing;
use serde_json::{Map, Value, json};
use tokenwheel_core::encoding::{base64, from_any_base64};
use tokenwheel_core::keys::KeyError;
use tokenwheel_core::secret::Digest;

pub(super) const KEY_BYTES: usize = 32;
const BLOCK_BYTES: usize = 16;
const PASSWORD_ROUNDS: NonZeroU32 = NonZeroU32::new(5000).unwrap();

pub struct Key(pub Zeroizing<Vec<u8>>);

impl Key {
    pub fn from_base64(text: &str) -> Option<Self> {
        from_any_base64(text).filter(|bytes| bytes.len() == KEY_BYTES).map(|bytes| Self(bytes.into()))
    }

    pub fn of_password(username: &str, password: &str) -> Self {
        let (salt, mut key) = (Digest::sha256(username.as_bytes()).0, Zeroizing::new(vec![0; KEY_BYTES]));
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, PASSWORD_ROUNDS, &salt, password.as_bytes(), &mut key);
        Self(key)
    }

    /// The raw ECDH secret shared with `client_public_key`, and our own public key. `None` if theirs is no point.
    pub(super) fn agree(client_public_key: &str) -> Result<Option<(Self, String)>, KeyError> {
        let Some(theirs) = from_any_base64(client_public_key) else { return Ok(None) };
        let theirs = UnparsedPublicKey::new(&ECDH_P256, theirs);
        let ours = PrivateKey::generate(&ECDH_P256).map_err(|_| KeyError::Failed("generate a key"))?;
        let public = ours.compute_public_key().map_err(|_| KeyError::Failed("compute a public key"))?;
        Ok(agreement::agree(&ours, theirs, (), |secret| Ok((Self(secret.to_vec().into()), base64(public)))).ok())
    }

    pub fn sign(&self, message: &[u8]) -> String {
        base64(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.0), message))
    }

    /// Takes constant time.
    pub(super) fn verifies(&self, message: &[u8], signature: &str) -> bool {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0);
        from_any_base64(signature).is_some_and(|tag| hmac::verify(&key, message, &tag).is_ok())
    }

    pub fn seal(&self, body: &Value) -> Result<Value, KeyError> {
        Ok(json!({"encrypted_body": self.encrypt(body.to_string().into_bytes())?}))
    }

    pub fn open(&self, envelope: &[u8]) -> Option<Map<String, Value>> {
        let envelope: Value = serde_json::from_slice(envelope).ok()?;
        serde_json::from_slice(&self.decrypt(envelope["encrypted_body"].as_str()?)?).ok()
    }

    /// `<base64 ciphertext>$<base64 IV>`.
    pub(super) fn encrypt(&self, mut text: Vec<u8>) -> Result<String, KeyError> {
        let mut encrypt = || -> Result<String, Unspecified> {
            let key = PaddedBlockEncryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, &self.0)?)?;
            let context = key.encrypt(&mut text)?;
            let iv: &[u8] = (&context).try_into()?;
            Ok(format!("{}${}", base64(&text), base64(iv)))
        };
        encrypt().map_err(|_| KeyError::Failed("encrypt"))
    }

    /// Callers answer `None` exactly as they answer a plaintext that makes no sense, or else the
    /// difference would be a padding oracle.
    pub(super) fn decrypt(&self, envelope: &str) -> Option<Zeroizing<Vec<u8>>> {
        let (text, iv) = envelope.split_once('$')?;
        let iv: [u8; BLOCK_BYTES] = from_any_base64(iv)?.try_into().ok()?;
        let whole_blocks = |text: &Vec<u8>| !text.is_empty() && text.len().is_multiple_of(BLOCK_BYTES);
        let mut text = Zeroizing::new(from_any_base64(text).filter(whole_blocks)?);
        let key = PaddedBlockDecryptingKey::cbc_pkcs7(UnboundCipherKey::new(&AES_256, &self.0).ok()?).ok()?;
        Some(key.decrypt(&mut text, DecryptionContext::Iv128(iv.into())).ok()?.to_vec().into())
    }
}
