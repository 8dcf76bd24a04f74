//! The kinds of password hash that can be checked: our own, and those that other servers export.

use std::num::NonZeroU32;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{Error as HashError, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};
use aws_lc_rs::pbkdf2;
use tokenwheel_core::Invalid;
use tokenwheel_core::encoding::{from_any_base64, hex};
use tokenwheel_core::secret::Digest;
use unicode_normalization::UnicodeNormalization;

/// Anybody who knows a username can make the server pay a hash's cost, so imported ones have limits.
const MAX_BCRYPT_COST: u32 = 15;
const MAX_ARGON2_KIB: u32 = 256 * 1024;
const MAX_ARGON2_KIB_PASSES: u64 = 1024 * 1024;
const MAX_ARGON2_LANES: u32 = 16;
/// Iterations times blocks of output. Keycloak's SHA-1 hashes have 1,300,000 of the one and four of the other.
const MAX_PBKDF2_WORK: u64 = 6_000_000;
/// A shorter hash would match wrong passwords too.
const SHORTEST_PBKDF2_BYTES: usize = 16;
/// bcrypt ignores what follows.
const BCRYPT_READS_BYTES: usize = 72;

pub(super) enum Stored<'a> {
    Argon2(Box<PasswordHash>),
    /// Django's `bcrypt_sha256` hashes the password first.
    Bcrypt {
        hash: &'a str,
        prehashed: bool,
    },
    Pbkdf2(Pbkdf2),
}

pub(super) struct Pbkdf2 {
    algorithm: pbkdf2::Algorithm,
    block_bytes: usize,
    iterations: NonZeroU32,
    salt: Vec<u8>,
    hash: Vec<u8>,
}

/// Checks that another server's hash can be verified here, at a bearable cost.
pub fn check_imported_hash(hash: &str) -> Result<(), Invalid> {
    let unreadable = || Invalid::new("password_hash is not a whole argon2 or bcrypt hash, nor one of PBKDF2");
    match Stored::parse(hash).ok_or_else(unreadable)? {
        Stored::Bcrypt { hash, .. } => {
            let cost = hash.parse::<bcrypt::HashParts>().map_err(|_| unreadable())?.get_cost();
            Invalid::unless((4..=MAX_BCRYPT_COST).contains(&cost), "password_hash must have a bcrypt cost of 4 to 15")
        }
        Stored::Pbkdf2(Pbkdf2 { block_bytes, iterations, hash, .. }) => Invalid::unless(
            u64::from(iterations.get()) * hash.len().div_ceil(block_bytes) as u64 <= MAX_PBKDF2_WORK,
            "password_hash costs too much: PBKDF2's iterations times its blocks of output may be up to 6000000",
        ),
        Stored::Argon2(hash) => {
            let params = Params::try_from(&*hash).map_err(|_| unreadable())?;
            // Without a version a hash means 16, but would be verified as 19.
            if hash.version.is_none_or(|version| Version::try_from(version).is_err()) || hash.hash.is_none() {
                return Err(unreadable());
            }
            Invalid::unless(
                params.m_cost() <= MAX_ARGON2_KIB
                    && u64::from(params.m_cost()) * u64::from(params.t_cost()) <= MAX_ARGON2_KIB_PASSES
                    && params.p_cost() <= MAX_ARGON2_LANES,
                "password_hash costs too much: argon2 may have m up to 262144, m times t up to 1048576, and p up to 16",
            )
        }
    }
}

impl<'a> Stored<'a> {
    /// Django puts its hasher's name in front.
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let is_bcrypt = |hash: &&str| ["$2a$", "$2b$", "$2y$"].iter().any(|prefix| hash.starts_with(prefix));
        if let Some(hash) = text.strip_prefix("bcrypt_sha256$").filter(is_bcrypt) {
            return Some(Self::Bcrypt { hash, prehashed: true });
        }
        if let Some(hash) = Some(text.strip_prefix("bcrypt$").unwrap_or(text)).filter(is_bcrypt) {
            return Some(Self::Bcrypt { hash, prehashed: false });
        }
        if let Some(hash) = Pbkdf2::parse(text) {
            return Some(Self::Pbkdf2(hash));
        }
        let hash = PasswordHash::new(text.strip_prefix("argon2").unwrap_or(text)).ok()?;
        Algorithm::new(hash.algorithm.as_str()).is_ok().then(|| Self::Argon2(Box::new(hash)))
    }

    /// `None` if it turns out to be damaged.
    pub(super) fn verify(&self, password: &[u8]) -> Result<Option<bool>, HashError> {
        Ok(Some(match self {
            Self::Bcrypt { hash, prehashed: true } => {
                bcrypt::verify(hex(&Digest::sha256(password).0), hash).unwrap_or(false)
            }
            Self::Bcrypt { hash, .. } => bcrypt::verify(password, hash).unwrap_or(false),
            Self::Pbkdf2(Pbkdf2 { algorithm, iterations, salt, hash, .. }) => {
                pbkdf2::verify(*algorithm, *iterations, salt, password, hash).is_ok()
            }
            Self::Argon2(hash) => match Argon2::default().verify_password(password, &**hash) {
                Ok(()) => true,
                Err(HashError::PasswordInvalid) => false,
                Err(error @ HashError::OutOfMemory) => return Err(error),
                Err(_) => return Ok(None),
            },
        }))
    }

    /// `password` has matched. A long one may have a typing mistake that bcrypt never saw, which must not become the password.
    pub(super) fn should_be_replaced(&self, password: &str) -> bool {
        match self {
            Self::Argon2(hash) => hash.algorithm.as_str() != Algorithm::Argon2id.as_str(),
            Self::Bcrypt { prehashed, .. } => {
                *prehashed || password.nfd().map(char::len_utf8).sum::<usize>() < BCRYPT_READS_BYTES
            }
            Self::Pbkdf2(_) => true,
        }
    }
}

impl Pbkdf2 {
    /// Django's `pbkdf2_sha256$ITERATIONS$SALT$HASH`, whose salt is text. Or `$pbkdf2-sha256$i=ITERATIONS$SALT$HASH`, which
    /// Python's passlib writes with no `i=`, and with `.` for `+`.
    fn parse(text: &str) -> Option<Self> {
        let decode = |text: &str| from_any_base64(&text.replace('.', "+"));
        let (name, cost, salt, hash) = match text.split('$').collect::<Vec<_>>()[..] {
            ["", name, cost, salt, hash] => (name, cost, decode(salt)?, hash),
            [name, cost, salt, hash] => (name, cost, salt.into(), hash),
            _ => return None,
        };
        let (algorithm, block_bytes) = match name.replace('_', "-").as_str() {
            "pbkdf2" | "pbkdf2-sha1" => (pbkdf2::PBKDF2_HMAC_SHA1, 20),
            "pbkdf2-sha256" => (pbkdf2::PBKDF2_HMAC_SHA256, 32),
            "pbkdf2-sha512" => (pbkdf2::PBKDF2_HMAC_SHA512, 64),
            _ => return None,
        };
        let iterations = cost.split(',').find_map(|part| part.strip_prefix("i=")).unwrap_or(cost).parse().ok()?;
        let hash = decode(hash).filter(|hash| hash.len() >= SHORTEST_PBKDF2_BYTES)?;
        Some(Self { algorithm, block_bytes, iterations, salt, hash })
    }
}
