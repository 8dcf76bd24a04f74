//! A JWS from another party, whose header must be read to learn its key and algorithm.

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use crate::algorithm::{self, Algorithm};
use crate::compact::Compact;
use crate::jwk::Key;

pub struct Jws<'a> {
    header: Header,
    parts: Compact<'a>,
}

/// `jku` and `x5u` are not read, and `jwk` only for DPoP: the caller supplies the keys (RFC 8725 §3.10).
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    jwk: Option<Value>,
    crit: Option<IgnoredAny>,
}

impl<'a> Jws<'a> {
    /// `None` if the text has another form.
    pub fn split(text: &'a str) -> Option<Self> {
        let parts = Compact::split(text).filter(Compact::has_three_parts)?;
        let header = serde_json::from_slice(&parts.header().decode()?).ok()?;
        Some(Self { header, parts })
    }

    pub fn key_id(&self) -> Option<&str> {
        self.header.kid.as_deref()
    }

    /// `None` for `none`, a shared-secret algorithm or an unknown one.
    pub fn algorithm(&self) -> Option<Algorithm> {
        algorithm::named(&self.header.alg)
    }

    /// RFC 7515 §4.1.9. A header without `typ` has the empty one.
    pub fn has_type(&self, media_type: &str) -> bool {
        bare_type(self.header.typ.as_deref().unwrap_or_default()).eq_ignore_ascii_case(bare_type(media_type))
    }

    /// We know no extension, so such a JWS is never valid (RFC 7515 §4.1.11).
    pub fn has_critical_extensions(&self) -> bool {
        self.header.crit.is_some()
    }

    pub fn is_signed_by(&self, key: &Key) -> bool {
        self.algorithm() == Some(key.algorithm)
            && !self.has_critical_extensions()
            && self.parts.signature_passes(|message, signature| key.verifies(message, signature))
    }

    /// Tries the keys that the header's `kid` does not rule out.
    pub fn is_signed_by_any(&self, keys: &[Key]) -> bool {
        let may_be_meant = |key: &Key| self.key_id().zip(key.id.as_deref()).is_none_or(|(named, id)| named == id);
        keys.iter().any(|key| may_be_meant(key) && self.is_signed_by(key))
    }

    /// Trust it only once the signature holds.
    pub fn payload(&self) -> Option<Vec<u8>> {
        self.parts.payload()
    }

    /// The payload as JSON. Trust it only once the signature holds.
    pub fn claims<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.payload()?).ok()
    }

    pub(crate) fn embedded_key(&self) -> Option<&Value> {
        self.header.jwk.as_ref()
    }
}

fn bare_type(media_type: &str) -> &str {
    match media_type.split_once('/') {
        Some((kind, rest)) if kind.eq_ignore_ascii_case("application") => rest,
        _ => media_type,
    }
}
