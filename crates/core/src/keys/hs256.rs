//! JWTs that only this server can make or check (RFC 7518 §3.2).

use aws_lc_rs::hmac;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Keyring;
use crate::encoding::{base64url, from_base64url};
use crate::secret::SecretString;

impl Keyring {
    /// `typ` keeps the kinds of token apart (RFC 8725 §3.11).
    pub fn sign_hs256(&self, typ: &'static str, claims: &Value) -> SecretString {
        let signed = format!("{}.{}", header(typ), base64url(claims.to_string()));
        format!("{signed}.{}", base64url(hmac::sign(&self.hs256, signed.as_bytes()))).into()
    }

    /// The header is compared, never parsed, so a token cannot choose its algorithm (RFC 8725 §3.1).
    pub fn verify_hs256<T: DeserializeOwned>(&self, typ: &'static str, token: &str) -> Option<T> {
        let (signed, signature) = token.rsplit_once('.')?;
        hmac::verify(&self.hs256, signed.as_bytes(), &from_base64url(signature)?).ok()?;
        let (_, claims) = signed.split_once('.').filter(|(found, _)| *found == header(typ))?;
        serde_json::from_slice(&from_base64url(claims)?).ok()
    }
}

fn header(typ: &str) -> String {
    base64url(format!(r#"{{"alg":"HS256","typ":"{typ}"}}"#))
}
