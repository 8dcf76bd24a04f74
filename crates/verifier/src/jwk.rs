//! Public keys (RFC 7517), parsed once.

use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;

/// A signature algorithm (RFC 7518 §3.1). `none` and the shared-secret ones are never accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// ECDSA on P-256.
    Es256,
    /// ECDSA on P-384.
    Es384,
    /// RSA PKCS #1 v1.5 with SHA-256, on a key of 2048 bits or more.
    Rs256,
    /// RSA-PSS with SHA-256, on a key of 2048 bits or more.
    Ps256,
    /// Ed25519.
    EdDsa,
}

impl Algorithm {
    pub(crate) const ALL: [Self; 5] = [Self::Es256, Self::Es384, Self::Rs256, Self::Ps256, Self::EdDsa];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "ES256" => Self::Es256,
            "ES384" => Self::Es384,
            "RS256" => Self::Rs256,
            "PS256" => Self::Ps256,
            "EdDSA" | "Ed25519" => Self::EdDsa,
            _ => return None,
        })
    }
}

/// A key for exactly one algorithm, so that a token cannot choose another (RFC 8725 §3.1).
pub(crate) struct Key {
    pub(crate) id: Option<String>,
    pub(crate) algorithm: Algorithm,
    public: ParsedPublicKey,
}

impl Key {
    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.public.verify_sig(message, signature).is_ok()
    }
}

#[derive(Deserialize)]
pub(crate) struct JwkSet {
    keys: Vec<serde_json::Value>,
}

impl JwkSet {
    /// RFC 7517 §5: keys that are not understood are left out.
    pub(crate) fn parse(self) -> Vec<Key> {
        let understood = self.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
        understood.flat_map(|jwk| Algorithm::ALL.map(|algorithm| jwk.key_for(algorithm))).flatten().collect()
    }
}

#[derive(Deserialize)]
struct Jwk {
    kty: String,
    kid: Option<String>,
    alg: Option<String>,
    r#use: Option<String>,
    key_ops: Option<Vec<String>>,
    crv: Option<String>,
    x: Option<String>,
    y: Option<String>,
    n: Option<String>,
    e: Option<String>,
}

impl Jwk {
    fn key_for(&self, algorithm: Algorithm) -> Option<Key> {
        // RFC 7517 §4.2 to §4.4.
        let meant_for_it = self.r#use.as_deref().is_none_or(|usage| usage == "sig")
            && self.key_ops.as_ref().is_none_or(|operations| operations.iter().any(|name| name == "verify"))
            && self.alg.as_deref().is_none_or(|name| Algorithm::named(name) == Some(algorithm));
        if !meant_for_it {
            return None;
        }
        let bytes = |text: &Option<String>| BASE64_URL_SAFE_NO_PAD.decode(text.as_ref()?.trim_end_matches('=')).ok();
        let point = || Some([vec![4], bytes(&self.x)?, bytes(&self.y)?].concat());
        // RFC 7518 §6.3.1.1 notes that some libraries put a zero in front.
        let integer = |text| Some(bytes(text)?.into_iter().skip_while(|byte| *byte == 0).collect::<Vec<u8>>());
        let rsa = || Some(RsaPublicKeyComponents { n: integer(&self.n)?, e: integer(&self.e)? });
        let public = match (algorithm, self.kty.as_str(), self.crv.as_deref()) {
            (Algorithm::Es256, "EC", Some("P-256")) => {
                ParsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, point()?)
            }
            (Algorithm::Es384, "EC", Some("P-384")) => {
                ParsedPublicKey::new(&signature::ECDSA_P384_SHA384_FIXED, point()?)
            }
            (Algorithm::EdDsa, "OKP", Some("Ed25519")) => ParsedPublicKey::new(&signature::ED25519, bytes(&self.x)?),
            (Algorithm::Rs256, "RSA", _) => rsa()?.to_parsed_public_key(&signature::RSA_PKCS1_2048_8192_SHA256),
            (Algorithm::Ps256, "RSA", _) => rsa()?.to_parsed_public_key(&signature::RSA_PSS_2048_8192_SHA256),
            _ => return None,
        };
        Some(Key { id: self.kid.clone(), algorithm, public: public.ok()? })
    }
}
