//! A grant's DPoP key, and the proofs that it signs (RFC 9449 §4.2).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokenwheel_jose::{KeyKind, KeyPair, dpop, jwk};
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
        let document = KeyPair::generate_pkcs8(KeyKind::Es256).map_err(unusable)?;
        Ok(Self { es256: Secret::new(URL_SAFE_NO_PAD.encode(document)), clock_offset: 0, unknown: Unknown::default() })
    }

    /// RFC 7638 §3.
    pub fn thumbprint(&self) -> Result<String> {
        jwk::thumbprint(&self.pair()?.public_jwk()).ok_or_else(|| unusable(()))
    }

    pub fn sign(&self, claims: &Value) -> Result<String> {
        dpop::sign(&self.pair()?, claims.to_string().as_bytes()).map_err(unusable)
    }

    fn pair(&self) -> Result<KeyPair> {
        let document = Zeroizing::new(URL_SAFE_NO_PAD.decode(self.es256.expose()).map_err(unusable)?);
        KeyPair::from_pkcs8(KeyKind::Es256, &document).map_err(unusable)
    }
}

fn unusable<E>(_: E) -> Error {
    Error::configuration("the account's DPoP key cannot sign")
}
