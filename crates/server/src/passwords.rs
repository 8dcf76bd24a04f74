//! Password hashing with argon2id. Few hashes run at once, so a flood of logins takes neither the
//! memory nor all the cores that refreshes need.

use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::Invalid;
use tokenwheel_store::StoreError;
use tokio::sync::Semaphore;

const MAX_PASSWORD_BYTES: usize = 1024;
const WAITING_PER_HASHER: usize = 64;

pub(crate) struct Passwords {
    running: Arc<Semaphore>,
    admitted: Semaphore,
}

impl Default for Passwords {
    fn default() -> Self {
        let hashers = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        Self { running: Arc::new(Semaphore::new(hashers)), admitted: Semaphore::new(hashers * WAITING_PER_HASHER) }
    }
}

impl Passwords {
    /// A PHC string.
    pub(crate) async fn hash(&self, password: SecretString) -> Result<SecretString, StoreError> {
        let length = password.expose_secret().len();
        Invalid::unless((1..=MAX_PASSWORD_BYTES).contains(&length), "password must be 1 to 1024 bytes")?;
        let hash = self.run(move || Argon2::default().hash_password(password.expose_secret().as_bytes())).await?;
        Ok(hash
            .map_err(|error| StoreError::Unavailable(format!("cannot hash a password: {error}")))?
            .to_string()
            .into())
    }

    /// Takes as long without a hash as with one, so that timing does not tell who has an account.
    pub(crate) async fn verify(&self, password: SecretString, hash: Option<SecretString>) -> Result<bool, StoreError> {
        self.run(move || {
            let password = password.expose_secret().as_bytes();
            match hash.and_then(|hash| PasswordHash::new(hash.expose_secret()).ok()) {
                Some(hash) => Argon2::default().verify_password(password, &hash).is_ok(),
                None => {
                    let _ = std::hint::black_box(Argon2::default().hash_password(password));
                    false
                }
            }
        })
        .await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, StoreError> {
        let _place = self.admitted.try_acquire().map_err(|_| StoreError::Overloaded)?;
        // The thread owns the turn, so a caller that hangs up cannot start more hashes than allowed.
        let turn = self.running.clone().acquire_owned().await.map_err(|_| StoreError::Overloaded)?;
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        task.await.map_err(|error| StoreError::Unavailable(error.to_string()))
    }
}
