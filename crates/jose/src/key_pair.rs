//! Private keys, parsed once, and the signatures that they make.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair as _, RSA_PKCS1_SHA256, RsaKeyPair,
};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use zeroize::Zeroizing;

use crate::compact::{self, Header};
use crate::{Algorithm, Key};

/// The algorithms that we sign with, which are fewer than those that we check.
#[derive(Clone, Copy, Debug)]
pub enum KeyKind {
    Es256,
    Rs256,
    EdDsa,
}

pub struct KeyPair(Pair);

enum Pair {
    Es256(EcdsaKeyPair),
    Rs256(RsaKeyPair),
    EdDsa(Ed25519KeyPair),
}

impl KeyPair {
    /// A new private key, in the form in which it is stored.
    pub fn generate_pkcs8(kind: KeyKind) -> Result<Zeroizing<Vec<u8>>, Unspecified> {
        Ok(Zeroizing::new(match kind {
            KeyKind::Es256 => EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?.to_pkcs8v1()?.as_ref().to_vec(),
            KeyKind::Rs256 => RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref().to_vec(),
            KeyKind::EdDsa => Ed25519KeyPair::generate()?.to_pkcs8v1()?.as_ref().to_vec(),
        }))
    }

    pub fn from_pkcs8(kind: KeyKind, pkcs8: &[u8]) -> Result<Self, Unspecified> {
        Ok(Self(match kind {
            KeyKind::Es256 => Pair::Es256(EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, pkcs8)?),
            KeyKind::Rs256 => Pair::Rs256(RsaKeyPair::from_pkcs8(pkcs8)?),
            KeyKind::EdDsa => Pair::EdDsa(Ed25519KeyPair::from_pkcs8(pkcs8)?),
        }))
    }

    /// A compact JWS. `header` must name this key's algorithm.
    pub fn sign(&self, header: &Header<'_>, payload: &[u8]) -> Result<String, Unspecified> {
        match &self.0 {
            Pair::Es256(pair) => compact::join(header, payload, |message| pair.sign(&SystemRandom::new(), message)),
            Pair::EdDsa(pair) => compact::join(header, payload, |message| pair.try_sign(message)),
            Pair::Rs256(pair) => compact::join(header, payload, |message| {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature).map(|()| signature)
            }),
        }
    }

    /// The key that checks this one's signatures. Parsing it takes time, so keep it.
    pub fn public_key(&self) -> Result<Key, Unspecified> {
        let algorithm = match self.0 {
            Pair::Es256(_) => Algorithm::Es256,
            Pair::Rs256(_) => Algorithm::Rs256,
            Pair::EdDsa(_) => Algorithm::EdDsa,
        };
        Key::parse(&self.public_jwk(), algorithm).ok_or(Unspecified)
    }

    /// The required members alone (RFC 7518 §6; RFC 8037 §2).
    pub fn public_jwk(&self) -> Value {
        let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
        match &self.0 {
            Pair::Es256(pair) => {
                // An uncompressed point: the byte 4, then 32 bytes for each coordinate.
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                json!({"kty": "EC", "crv": "P-256", "x": encode(x), "y": encode(y)})
            }
            Pair::Rs256(pair) => json!({
                "kty": "RSA",
                "n": encode(pair.public_key().modulus().big_endian_without_leading_zero()),
                "e": encode(pair.public_key().exponent().big_endian_without_leading_zero()),
            }),
            Pair::EdDsa(pair) => json!({"kty": "OKP", "crv": "Ed25519", "x": encode(pair.public_key().as_ref())}),
        }
    }
}
