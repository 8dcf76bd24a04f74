//! Public keys (RFC 7517), parsed once.

use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde_json::Value;

use crate::algorithm::{self, Algorithm};

/// A key for exactly one algorithm, so that a token cannot choose another (RFC 8725 §3.1).
pub struct Key {
    pub id: Option<String>,
    pub algorithm: Algorithm,
    public: ParsedPublicKey,
}

impl Key {
    /// `None` if the JWK is not understood, or is not for `algorithm`.
    pub fn parse(jwk: &Value, algorithm: Algorithm) -> Option<Self> {
        Jwk::deserialize(jwk).ok()?.key_for(algorithm)
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        self.public.verify_sig(message, signature).is_ok()
    }
}

#[derive(Deserialize)]
pub struct JwkSet {
    pub keys: Vec<Value>,
}

impl JwkSet {
    /// RFC 7517 §5: keys that are not understood are left out.
    pub fn parse(&self) -> Vec<Key> {
        self.keys.iter().flat_map(|jwk| algorithm::ALL.map(|algorithm| Key::parse(jwk, algorithm))).flatten().collect()
    }
}

/// Whether it holds a private or a shared key (RFC 7518 §6.2.2, §6.3.2, §6.4).
pub fn is_private(jwk: &Value) -> bool {
    ["d", "p", "q", "dp", "dq", "qi", "oth", "k"].into_iter().any(|member| jwk.get(member).is_some())
}

/// RFC 7638 §3.
pub fn thumbprint(jwk: &Value) -> Option<String> {
    canonical(jwk).map(|json| crate::hash(&json))
}

/// RFC 7638 §3.2, §3.3: the required members, in order.
pub(crate) fn canonical(jwk: &Value) -> Option<String> {
    let required: &[&str] = match jwk.get("kty")?.as_str()? {
        "EC" => &["crv", "kty", "x", "y"],
        "OKP" => &["crv", "kty", "x"],
        "RSA" => &["e", "kty", "n"],
        _ => return None,
    };
    let member =
        |name: &&str| jwk.get(name).filter(|value| value.is_string()).map(|value| format!(r#""{name}":{value}"#));
    let members: Vec<String> = required.iter().map(member).collect::<Option<_>>()?;
    Some(format!("{{{}}}", members.join(",")))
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
            && self.alg.as_deref().is_none_or(|name| algorithm::named(name) == Some(algorithm));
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
