//! Password hashing with argon2id. Few hashes run at once, so a flood of logins takes neither the
//! memory nor all the cores that refreshes need. Imported hashes can be of other kinds.

mod stored;

use std::hash::BuildHasher;
use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::{Error as HashError, PasswordHasher};
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::Invalid;
use tokenwheel_store::StoreError;
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use self::stored::Stored;
pub use self::stored::check_imported_hash;
use crate::http::ClientAddress;

const MAX_PASSWORD_BYTES: usize = 1024;
/// More than one address's share of the pages' requests, so that a crowd behind one address can wait its turn.
const WAITING_PER_HASHER: usize = 200;
const LANES: usize = 61;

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

    /// A hash of our own kind for a password that has just matched `hash`, if that is of another.
    pub async fn upgrade(&self, password: &str, hash: &SecretString) -> Result<Option<SecretString>, StoreError> {
        match Stored::parse(hash.expose_secret()).is_some_and(|stored| stored.should_be_replaced(password)) {
            true => self.hash(password.into()).await.map(Some),
            false => Ok(None),
        }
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
    match hash {
        Some(hash) => Stored::parse(hash.expose_secret()).map_or(Ok(None), |stored| stored.verify(password)),
        None => std::hint::black_box(Argon2::default().hash_password(password)).map(|_| Some(false)),
    }
}
