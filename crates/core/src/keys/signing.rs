//! Asymmetric keys, and compact JWS (RFC 7515) made with them.

use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, ED25519, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
    ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PKCS1_SHA256, RsaKeyPair,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::{KeyError, KeyId, KeyPurpose, KeyState};
use crate::encoding::{base64url, push_base64url};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema, strum::IntoStaticStr,
)]
pub enum SigningAlgorithm {
    #[serde(rename = "ES256")]
    #[strum(serialize = "ES256")]
    Es256,
    #[serde(rename = "RS256")]
    #[strum(serialize = "RS256")]
    Rs256,
    #[serde(rename = "EdDSA")]
    #[strum(serialize = "EdDSA")]
    EdDsa,
}

impl SigningAlgorithm {
    pub const ALL: [Self; 3] = [Self::Es256, Self::Rs256, Self::EdDsa];

    pub fn purpose(self) -> KeyPurpose {
        match self {
            Self::Es256 => KeyPurpose::Es256,
            Self::Rs256 => KeyPurpose::Rs256,
            Self::EdDsa => KeyPurpose::EdDsa,
        }
    }

    pub(super) fn generate_pkcs8(self) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let generate = || -> Result<Vec<u8>, Unspecified> {
            Ok(match self {
                Self::Es256 => {
                    EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?.to_pkcs8v1()?.as_ref().to_vec()
                }
                Self::Rs256 => RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref().to_vec(),
                Self::EdDsa => Ed25519KeyPair::generate()?.to_pkcs8v1()?.as_ref().to_vec(),
            })
        };
        generate().map(Zeroizing::new).map_err(|_| KeyError::Failed("generate a signing key"))
    }
}

enum Pair {
    Es256(EcdsaKeyPair),
    Rs256(RsaKeyPair),
    EdDsa(Ed25519KeyPair),
}

#[derive(Clone)]
pub struct SigningKey {
    id: KeyId,
    pub(super) state: KeyState,
    pair: Arc<Pair>,
    public: Arc<ParsedPublicKey>,
    /// The encoded JOSE header of every access token that this key signs.
    access_header: String,
}

impl SigningKey {
    pub(super) fn from_pkcs8(id: KeyId, algorithm: SigningAlgorithm, pkcs8: &[u8]) -> Result<Self, KeyError> {
        let load = || -> Result<_, Unspecified> {
            Ok(match algorithm {
                SigningAlgorithm::Es256 => {
                    let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, pkcs8)?;
                    (ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, pair.public_key())?, Pair::Es256(pair))
                }
                SigningAlgorithm::Rs256 => {
                    let pair = RsaKeyPair::from_pkcs8(pkcs8)?;
                    (ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public_key())?, Pair::Rs256(pair))
                }
                SigningAlgorithm::EdDsa => {
                    let pair = Ed25519KeyPair::from_pkcs8(pkcs8)?;
                    (ParsedPublicKey::new(&ED25519, pair.public_key())?, Pair::EdDsa(pair))
                }
            })
        };
        let (public, pair) = load().map_err(|_| KeyError::Failed("load a signing key"))?;
        // RFC 9068 §2.1. Issued tokens are matched to their key by this exact text.
        let header = format!(r#"{{"alg":"{}","kid":"{id}","typ":"at+jwt"}}"#, <&str>::from(algorithm));
        let (pair, public) = (Arc::new(pair), Arc::new(public));
        Ok(Self { id, state: KeyState::Current, pair, public, access_header: base64url(header) })
    }

    pub fn id(&self) -> KeyId {
        self.id
    }

    pub fn algorithm(&self) -> SigningAlgorithm {
        match *self.pair {
            Pair::Es256(_) => SigningAlgorithm::Es256,
            Pair::Rs256(_) => SigningAlgorithm::Rs256,
            Pair::EdDsa(_) => SigningAlgorithm::EdDsa,
        }
    }

    /// The public key (RFC 7517; RFC 7518 §6; RFC 8037 §2).
    pub fn jwk(&self) -> Value {
        let mut jwk = match &*self.pair {
            Pair::Es256(pair) => {
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                json!({"kty": "EC", "crv": "P-256", "x": base64url(x), "y": base64url(y)})
            }
            Pair::Rs256(pair) => json!({
                "kty": "RSA",
                "n": base64url(pair.public_key().modulus().big_endian_without_leading_zero()),
                "e": base64url(pair.public_key().exponent().big_endian_without_leading_zero()),
            }),
            Pair::EdDsa(pair) => json!({"kty": "OKP", "crv": "Ed25519", "x": base64url(pair.public_key())}),
        };
        jwk["kid"] = json!(self.id.to_string());
        jwk["alg"] = json!(self.algorithm());
        jwk["use"] = json!("sig");
        jwk
    }

    pub(crate) fn access_header(&self) -> &str {
        &self.access_header
    }

    pub(crate) fn sign_compact(&self, encoded_header: &str, payload: &[u8]) -> Result<String, KeyError> {
        let mut jws = String::with_capacity(encoded_header.len() + payload.len() * 4 / 3 + 96);
        jws.push_str(encoded_header);
        jws.push('.');
        push_base64url(&mut jws, payload);
        let signature = self.sign(jws.as_bytes()).map_err(|_| KeyError::Failed("sign"))?;
        jws.push('.');
        push_base64url(&mut jws, signature);
        Ok(jws)
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.public.verify_sig(message, signature).is_ok()
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Unspecified> {
        match &*self.pair {
            Pair::Es256(pair) => Ok(pair.sign(&SystemRandom::new(), message)?.as_ref().to_vec()),
            Pair::EdDsa(pair) => Ok(pair.try_sign(message)?.as_ref().to_vec()),
            Pair::Rs256(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature)?;
                Ok(signature)
            }
        }
    }
}
