//! The compact form of a JWS (RFC 7515 §7.1): the one place that splits and joins its three parts.
//!
//! For a token of our own, the header is compared whole and never parsed. So the token can neither
//! choose its algorithm nor pass for another kind of token (RFC 8725 §3.1, §3.11).

use std::borrow::Cow;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use crate::jwk::Key;

/// A header in its encoded form. Two are equal only if they are spelled the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header<'a>(Cow<'a, str>);

impl<'a> Header<'a> {
    pub fn encode(json: &str) -> Self {
        Self(BASE64_URL_SAFE_NO_PAD.encode(json).into())
    }

    /// What `text` starts with, whether or not the rest of a JWS follows.
    pub fn of(text: &'a str) -> Self {
        Self(text.split('.').next().unwrap_or_default().into())
    }

    pub fn decode(&self) -> Option<Vec<u8>> {
        decode(&self.0)
    }
}

/// A JWS that is split, with nothing decoded. [`Jws`](crate::Jws) reads other parties' headers.
pub struct Compact<'a> {
    header: Header<'a>,
    signed: &'a str,
    payload: &'a str,
    signature: &'a str,
}

impl<'a> Compact<'a> {
    /// Any further parts stay in the payload, which then does not decode.
    pub fn split(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, payload) = signed.split_once('.')?;
        Some(Self { header: Header(header.into()), signed, payload, signature })
    }

    pub fn header(&self) -> &Header<'a> {
        &self.header
    }

    /// The payload, if the header is exactly `header` and `key` made the signature.
    pub fn verify(&self, header: &Header<'_>, key: &Key) -> Option<Vec<u8>> {
        self.verify_with(header, |message, signature| key.verifies(message, signature))
    }

    pub(crate) fn verify_with(&self, header: &Header<'_>, check: impl FnOnce(&[u8], &[u8]) -> bool) -> Option<Vec<u8>> {
        if self.header == *header && self.signature_passes(check) { self.payload() } else { None }
    }

    /// `check` gets the signing input and the signature.
    pub(crate) fn signature_passes(&self, check: impl FnOnce(&[u8], &[u8]) -> bool) -> bool {
        decode(self.signature).is_some_and(|signature| check(self.signed.as_bytes(), &signature))
    }

    pub(crate) fn has_three_parts(&self) -> bool {
        !self.payload.contains('.')
    }

    pub(crate) fn payload(&self) -> Option<Vec<u8>> {
        decode(self.payload)
    }
}

/// RFC 7515 §5.1. `sign` gets the signing input.
pub(crate) fn join<S: AsRef<[u8]>, E>(
    header: &Header<'_>,
    payload: &[u8],
    sign: impl FnOnce(&[u8]) -> Result<S, E>,
) -> Result<String, E> {
    // With room for an ES256 or EdDSA signature.
    let mut jws = String::with_capacity(header.0.len() + payload.len() * 4 / 3 + 96);
    jws.push_str(&header.0);
    jws.push('.');
    BASE64_URL_SAFE_NO_PAD.encode_string(payload, &mut jws);
    let signature = sign(jws.as_bytes())?;
    jws.push('.');
    BASE64_URL_SAFE_NO_PAD.encode_string(signature, &mut jws);
    Ok(jws)
}

/// Strict: every byte string has exactly one spelling, so a token cannot be respelled.
fn decode(part: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(part).ok()
}
