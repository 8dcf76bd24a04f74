//! A grant's DPoP key, and the proofs that it signs (RFC 9449 §4.2).

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use zeroize::Zeroizing;

use crate::error::{Error, Result};
use crate::secret::Secret;
use crate::vault::Unknown;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ProofKey {
    /// PKCS #8, in base64.
    es256: Secret,
    /// The seconds that were added to the local clock in the last proof that got tokens.
    pub clock_offset: i64,
    #[serde(flatten)]
    unknown: Unknown,
}

impl ProofKey {
    pub fn generate() -> Result<Self> {
        let document = EcdsaKeyPair::generate(&ES256).and_then(|pair| pair.to_pkcs8v1()).map_err(unusable)?;
        Ok(Self { es256: Secret::new(URL_SAFE_NO_PAD.encode(document)), clock_offset: 0, unknown: Unknown::default() })
    }

    /// RFC 7638 §3.
    pub fn thumbprint(&self) -> Result<String> {
        Ok(Secret::new(public_jwk(&self.pair()?)?).sha256())
    }

    pub fn sign(&self, claims: &Value) -> Result<String> {
        let pair = self.pair()?;
        let header = format!(r#"{{"typ":"dpop+jwt","alg":"ES256","jwk":{}}}"#, public_jwk(&pair)?);
        let signed = [header, claims.to_string()].map(|part| URL_SAFE_NO_PAD.encode(part)).join(".");
        let signature = pair.sign(&SystemRandom::new(), signed.as_bytes()).map_err(unusable)?;
        Ok(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature)))
    }

    fn pair(&self) -> Result<EcdsaKeyPair> {
        let document = Zeroizing::new(URL_SAFE_NO_PAD.decode(self.es256.expose()).map_err(unusable)?);
        EcdsaKeyPair::from_pkcs8(&ES256, &document).map_err(unusable)
    }
}

/// In the one spelling that a thumbprint is taken of.
fn public_jwk(pair: &EcdsaKeyPair) -> Result<String> {
    let point = pair.public_key().as_ref().get(1..).and_then(|point| point.split_at_checked(32));
    let (x, y) = point.ok_or_else(|| unusable(()))?;
    let (x, y) = (URL_SAFE_NO_PAD.encode(x), URL_SAFE_NO_PAD.encode(y));
    Ok(format!(r#"{{"crv":"P-256","kty":"EC","x":"{x}","y":"{y}"}}"#))
}

fn unusable<E>(_: E) -> Error {
    Error::configuration("the account's DPoP key cannot sign")
}
