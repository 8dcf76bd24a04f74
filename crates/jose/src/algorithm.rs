//! Signature algorithms. The verifier exports the enum, so helpers are not its methods.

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

pub const ALL: [Algorithm; 5] =
    [Algorithm::Es256, Algorithm::Es384, Algorithm::Rs256, Algorithm::Ps256, Algorithm::EdDsa];

/// Every name that [`named`] knows, for metadata and challenges.
pub const NAMES: [&str; 6] = ["ES256", "ES384", "RS256", "PS256", "EdDSA", "Ed25519"];

pub fn named(name: &str) -> Option<Algorithm> {
    Some(match name {
        "ES256" => Algorithm::Es256,
        "ES384" => Algorithm::Es384,
        "RS256" => Algorithm::Rs256,
        "PS256" => Algorithm::Ps256,
        "EdDSA" | "Ed25519" => Algorithm::EdDsa,
        _ => return None,
    })
}
