//! JWTs that only the holder of a secret key can make or check (RFC 7518 §3.2).

use std::convert::Infallible;

use aws_lc_rs::hmac;

use crate::compact::{self, Compact, Header};

/// `key` must be for HMAC-SHA256. `typ` keeps the kinds of token apart (RFC 8725 §3.11).
pub fn sign(key: &hmac::Key, typ: &'static str, payload: &[u8]) -> String {
    let Ok(jws) = compact::join(&header(typ), payload, |message| Ok::<_, Infallible>(hmac::sign(key, message)));
    jws
}

/// The payload, if [`sign`] made `text` with this key and this `typ`.
pub fn verify(key: &hmac::Key, typ: &'static str, text: &str) -> Option<Vec<u8>> {
    Compact::split(text)?.verify_with(&header(typ), |message, tag| hmac::verify(key, message, tag).is_ok())
}

fn header(typ: &str) -> Header<'static> {
    Header::encode(&format!(r#"{{"alg":"HS256","typ":"{typ}"}}"#))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Made with Python's `hmac` and `base64`.
    const TOKEN: &str = "eyJhbGciOiJIUzI1NiIsInR5cCI6Im9uZStqd3QifQ.e30.Hm1e0MjLMQDLdwuKXggMHvK8o2txYCixQZ-heWRlJqc";

    #[test]
    fn a_token_has_the_expected_bytes_and_passes_only_for_its_key_and_type() {
        let [key, other] = [7, 8].map(|byte| hmac::Key::new(hmac::HMAC_SHA256, &[byte; 32]));
        assert_eq!(sign(&key, "one+jwt", b"{}"), TOKEN);
        assert_eq!(verify(&key, "one+jwt", TOKEN).unwrap(), b"{}");
        assert_eq!(verify(&key, "two+jwt", TOKEN), None);
        assert_eq!(verify(&other, "one+jwt", TOKEN), None);
        assert_eq!(verify(&key, "one+jwt", &format!("{TOKEN}=")), None);
    }
}
