//! The public keys with which a client authenticates (RFC 7591 §2).

use serde::Deserialize;
use tokenwheel_jose::{JwkSet, jwk};

use crate::Invalid;
use crate::client::{ClientSettings, check_page_url};

pub(super) fn check(settings: &ClientSettings) -> Result<(), Invalid> {
    match (&settings.jwks, &settings.jwks_uri) {
        (None, None) => Ok(()),
        (Some(_), Some(_)) => Err(Invalid::new("give jwks or jwks_uri, not both")),
        (None, Some(uri)) => Invalid::check_text("jwks_uri", uri, 2000).and(check_page_url("jwks_uri", uri).map(drop)),
        (Some(jwks), None) => {
            let set =
                JwkSet::deserialize(jwks).map_err(|_| Invalid::new("jwks must be an object with a list of keys"))?;
            let is_small = set.keys.len() <= 10 && jwks.to_string().len() <= 32 * 1024;
            Invalid::unless(is_small, "jwks must hold at most 10 keys, in 32 KiB")?;
            Invalid::unless(!set.keys.iter().any(jwk::is_private), "jwks holds a private key: give only public ones")?;
            Invalid::unless(!set.parse().is_empty(), "jwks holds no signing key for P-256, P-384, Ed25519 or RSA")
        }
    }
}
