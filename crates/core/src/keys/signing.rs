//! The keys that sign access tokens and ID tokens.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokenwheel_jose::{Compact, Header, Key, KeyKind, KeyPair};
use zeroize::Zeroizing;

use super::{KeyError, KeyId, KeyPurpose, KeyState};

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
        KeyPair::generate_pkcs8(self.kind()).map_err(|_| KeyError::Failed("generate a signing key"))
    }

    fn kind(self) -> KeyKind {
        match self {
            Self::Es256 => KeyKind::Es256,
            Self::Rs256 => KeyKind::Rs256,
            Self::EdDsa => KeyKind::EdDsa,
        }
    }
}

#[derive(Clone)]
pub struct SigningKey {
    id: KeyId,
    algorithm: SigningAlgorithm,
    pub(super) state: KeyState,
    pair: Arc<KeyPair>,
    public: Arc<Key>,
    /// The header of every access token that this key signs (RFC 9068 §2.1).
    pub(crate) access_header: Header<'static>,
    /// The header of every ID token that this key signs.
    pub(crate) id_header: Header<'static>,
    pub(crate) logout_header: Header<'static>,
}

impl SigningKey {
    pub(super) fn from_pkcs8(id: KeyId, algorithm: SigningAlgorithm, pkcs8: &[u8]) -> Result<Self, KeyError> {
        let failed = |_| KeyError::Failed("load a signing key");
        let pair = KeyPair::from_pkcs8(algorithm.kind(), pkcs8).map_err(failed)?;
        // Issued tokens are matched to their key by this exact text.
        let header =
            |typ| Header::encode(&format!(r#"{{"alg":"{}","kid":"{id}","typ":"{typ}"}}"#, <&str>::from(algorithm)));
        Ok(Self {
            id,
            algorithm,
            state: KeyState::Current,
            public: Arc::new(pair.public_key().map_err(failed)?),
            pair: Arc::new(pair),
            access_header: header("at+jwt"),
            id_header: header("JWT"),
            logout_header: header("logout+jwt"),
        })
    }

    pub fn id(&self) -> KeyId {
        self.id
    }

    pub fn algorithm(&self) -> SigningAlgorithm {
        self.algorithm
    }

    /// The public key (RFC 7517 §4).
    pub fn jwk(&self) -> Value {
        let mut jwk = self.pair.public_jwk();
        jwk["kid"] = json!(self.id.to_string());
        jwk["alg"] = json!(self.algorithm);
        jwk["use"] = json!("sig");
        jwk
    }

    pub(crate) fn sign(&self, header: &Header<'_>, payload: &[u8]) -> Result<String, KeyError> {
        self.pair.sign(header, payload).map_err(|_| KeyError::Failed("sign"))
    }

    /// The claims, if this key signed `jws` under exactly this header.
    pub(crate) fn verify<T: DeserializeOwned>(&self, header: &Header<'_>, jws: &Compact<'_>) -> Option<T> {
        serde_json::from_slice(&self.payload_of(header, jws)?).ok()
    }

    /// The same, unparsed.
    pub(crate) fn payload_of(&self, header: &Header<'_>, jws: &Compact<'_>) -> Option<Vec<u8>> {
        jws.verify(header, &self.public)
    }
}
