//! Password hashing with argon2id. Few hashes run at once, so a flood of logins takes neither the
//! memory nor all the cores that refreshes need. Imported hashes can also be bcrypt.

use std::hash::BuildHasher;
use std::sync::Arc;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{Error as HashError, PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::Invalid;
use tokenwheel_store::StoreError;
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use crate::http::ClientAddress;

const MAX_PASSWORD_BYTES: usize = 1024;
/// More than one address's share of the pages' requests, so that a crowd behind one address can wait its turn.
const WAITING_PER_HASHER: usize = 200;
const LANES: usize = 61;
/// Anybody who knows a username can make the server pay a hash's cost, so imported ones have limits.
const MAX_BCRYPT_COST: u32 = 15;
const MAX_ARGON2_KIB: u32 = 256 * 1024;
const MAX_ARGON2_KIB_PASSES: u64 = 1024 * 1024;
const MAX_ARGON2_LANES: u32 = 16;

/// Checks that another server's hash can be verified here, at a bearable cost.
pub fn check_imported_hash(hash: &str) -> Result<(), Invalid> {
    let unreadable = || Invalid::new("password_hash is not a whole argon2 or bcrypt hash");
    if is_bcrypt(hash) {
        let cost = hash.parse::<bcrypt::HashParts>().map_err(|_| unreadable())?.get_cost();
        return Invalid::unless(
            (4..=MAX_BCRYPT_COST).contains(&cost),
            "password_hash must have a bcrypt cost of 4 to 15",
        );
    }
    let hash = PasswordHash::new(hash).map_err(|_| unreadable())?;
    let params = Params::try_from(&hash).map_err(|_| unreadable())?;
    // Without a version a hash means 16, but would be verified as 19.
    let has_version = hash.version.is_some_and(|version| Version::try_from(version).is_ok());
    if Algorithm::new(hash.algorithm.as_str()).is_err() || !has_version || hash.hash.is_none() {
        return Err(unreadable());
    }
    Invalid::unless(
        params.m_cost() <= MAX_ARGON2_KIB
            && u64::from(params.m_cost()) * u64::from(params.t_cost()) <= MAX_ARGON2_KIB_PASSES
            && params.p_cost() <= MAX_ARGON2_LANES,
        "password_hash costs too much: argon2 may have m up to 262144, m times t up to 1048576, and p up to 16",
    )
}

fn is_bcrypt(hash: &str) -> bool {
    ["$2a$", "$2b$", "$2y$"].iter().any(|prefix| hash.starts_with(prefix))
}

pub struct Passwords {
    running: Arc<Semaphore>,
    admitted: Semaphore,
    /// Addresses queue here first, so that a flood from one makes the others wait for only a few hashes.
    lanes: [Semaphore; LANES],
    lane_hasher: std::hash::RandomState,
}

impl Default for Passwords {
    fn default() -> Self {
        let hashers = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        Self {
            running: Arc::new(Semaphore::new(hashers)),
            admitted: Semaphore::new(hashers * WAITING_PER_HASHER),
            lanes: std::array::from_fn(|_| Semaphore::new(hashers)),
            lane_hasher: Default::default(),
        }
    }
}

impl Passwords {
    /// A PHC string.
    pub async fn hash(&self, password: SecretString) -> Result<SecretString, StoreError> {
        let length = password.expose_secret().len();
        Invalid::unless((1..=MAX_PASSWORD_BYTES).contains(&length), "password must be 1 to 1024 bytes")?;
        let [_, composed, _] = spellings(&password);
        let hash = self.run(None, move || Argon2::default().hash_password(composed.expose_secret().as_bytes())).await?;
        Ok(hash.map_err(cannot_hash)?.to_string().into())
    }

    /// Takes as long without a hash as with one, so that timing does not tell who has an account.
    /// `None` if the hash is of no kind that this version knows.
    pub(crate) async fn verify(
        &self,
        password: SecretString,
        hash: Option<SecretString>,
        from: ClientAddress,
    ) -> Result<Option<bool>, StoreError> {
        let verify = move || {
            let spellings = spellings(&password);
            let spellings = spellings.each_ref().map(ExposeSecret::expose_secret);
            for (index, spelling) in spellings.iter().enumerate() {
                if !spellings[..index].contains(spelling) {
                    match verify(spelling.as_bytes(), hash.as_ref()) {
                        Ok(Some(false)) => {}
                        verdict => return verdict,
                    }
                }
            }
            Ok(Some(false))
        };
        self.run(Some(from), verify).await?.map_err(cannot_hash)
    }

    async fn run<T: Send + 'static>(
        &self,
        from: Option<ClientAddress>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, StoreError> {
        let _place = self.admitted.try_acquire().map_err(|_| StoreError::Overloaded)?;
        let _lane = self.lanes[self.lane_hasher.hash_one(from) as usize % LANES].acquire().await;
        // The thread owns the turn, so a caller that hangs up cannot start more hashes than allowed.
        let turn = self.running.clone().acquire_owned().await.map_err(|_| StoreError::Overloaded)?;
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        Ok(task.await?)
    }
}

/// Such as a lack of memory. That is our own trouble, and never a wrong password.
fn cannot_hash(error: HashError) -> StoreError {
    tracing::error!(%error, "cannot hash a password");
    StoreError::Overloaded
}

/// As typed, composed and decomposed. Keyboards differ in how they spell an accent, so new hashes are of the composed
/// form (RFC 8265 §4.2.2). Older and imported ones are of whatever was typed.
fn spellings(password: &SecretString) -> [SecretString; 3] {
    let text = password.expose_secret();
    [text.to_owned(), text.nfc().collect(), text.nfd().collect()].map(SecretString::from)
}

fn verify(password: &[u8], hash: Option<&SecretString>) -> Result<Option<bool>, HashError> {
    match hash.map(ExposeSecret::expose_secret) {
        Some(hash) if is_bcrypt(hash) => Ok(Some(bcrypt::verify(password, hash).unwrap_or(false))),
        Some(hash) => {
            let hash = PasswordHash::new(hash).ok().filter(|hash| Algorithm::new(hash.algorithm.as_str()).is_ok());
            match hash.map(|hash| Argon2::default().verify_password(password, &hash)) {
                Some(Ok(())) => Ok(Some(true)),
                Some(Err(HashError::PasswordInvalid)) => Ok(Some(false)),
                Some(Err(error @ HashError::OutOfMemory)) => Err(error),
                Some(Err(_)) | None => Ok(None),
            }
        }
        None => std::hint::black_box(Argon2::default().hash_password(password)).map(|_| Some(false)),
    }
}
