//! The compact form of a signed JWT (RFC 7515 §7.1).

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::error::VerifyError;
use crate::jwk::{Algorithm, Key};
use crate::token::AccessToken;

pub(crate) struct Jwt<'a> {
    header: Header,
    signed: &'a str,
    payload: &'a str,
    signature: &'a str,
}

/// `jku`, `jwk` and `x5u` are not read: keys come from the issuer alone (RFC 8725 §3.10).
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<IgnoredAny>,
}

impl<'a> Jwt<'a> {
    /// `None` if the token has another form, which makes it opaque.
    pub(crate) fn split(token: &'a str) -> Option<Self> {
        let (signed, signature) = token.rsplit_once('.')?;
        let (header, payload) = signed.split_once('.').filter(|(_, payload)| !payload.contains('.'))?;
        let header = serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(header).ok()?).ok()?;
        Some(Self { header, signed, payload, signature })
    }

    pub(crate) fn key_id(&self) -> Option<&str> {
        self.header.kid.as_deref()
    }

    /// Gives the algorithm, if the header is one of an access token.
    pub(crate) fn check_header(&self, algorithms: &[Algorithm], types: &[String]) -> Result<Algorithm, VerifyError> {
        // RFC 9068 §4: this keeps ID tokens out.
        let found = bare_type(self.header.typ.as_deref().unwrap_or_default());
        if !types.iter().any(|allowed| bare_type(allowed).eq_ignore_ascii_case(found)) {
            return Err(VerifyError::invalid("its typ is not that of an access token"));
        }
        // RFC 7515 §4.1.11.
        if self.header.crit.is_some() {
            return Err(VerifyError::invalid("its header has critical extensions"));
        }
        let algorithm = Algorithm::named(&self.header.alg).filter(|algorithm| algorithms.contains(algorithm));
        algorithm.ok_or(VerifyError::invalid("its algorithm is not allowed"))
    }

    /// For a token that was refused after its signature held.
    pub(crate) fn client_id(&self) -> Option<String> {
        self.read_payload()?.claims.client_id
    }

    fn read_payload(&self) -> Option<AccessToken> {
        BASE64_URL_SAFE_NO_PAD.decode(self.payload).ok().and_then(AccessToken::parse)
    }

    /// The payload is read only once the signature holds.
    pub(crate) fn open(&self, key: &Key) -> Result<AccessToken, VerifyError> {
        let signature = BASE64_URL_SAFE_NO_PAD.decode(self.signature);
        if !signature.is_ok_and(|signature| key.verifies(self.signed.as_bytes(), &signature)) {
            return Err(VerifyError::invalid("its signature is wrong"));
        }
        self.read_payload().ok_or(VerifyError::invalid("its claims are malformed"))
    }
}

/// RFC 7515 §4.1.9.
fn bare_type(media_type: &str) -> &str {
    match media_type.split_once('/') {
        Some((kind, rest)) if kind.eq_ignore_ascii_case("application") => rest,
        _ => media_type,
    }
}
