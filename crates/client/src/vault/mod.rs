//! The encrypted store of accounts and grants.

mod contents;
mod envelope;
mod file;
mod key;
mod keyring;
mod storage;
mod unlocked;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

pub(crate) use self::contents::{Contents, Grant, Unknown};
use self::envelope::Envelope;
pub use self::file::FileStorage;
pub use self::key::{KeyKind, VaultKey};
pub use self::storage::{Storage, StorageLock};
pub(crate) use self::unlocked::Unlocked;
use self::unlocked::{Backing, blocking};
use crate::error::{Error, Result};

/// Holds accounts and their tokens, encrypted. Any number of processes may use one at once.
/// Clones lock and unlock together.
#[derive(Clone)]
pub struct Vault {
    backing: Arc<Backing>,
    unlocked: Arc<Mutex<Option<Unlocked>>>,
}

impl Vault {
    /// The unlocked vault in that file. If there is none, adding the first account creates it.
    pub async fn open(path: impl AsRef<Path>, key: VaultKey) -> Result<Self> {
        let vault = Self::new(FileStorage::new(path));
        vault.unlock(key).await?;
        Ok(vault)
    }

    /// A locked vault in any storage.
    pub fn new(storage: impl Storage) -> Self {
        Self { backing: Arc::new(Backing::new(storage)), unlocked: Arc::default() }
    }

    /// Checks the key, if the vault exists, and keeps it in memory. A wrong key changes nothing.
    pub async fn unlock(&self, key: VaultKey) -> Result<()> {
        let unlocked = Unlocked::new(self.backing.clone(), key);
        unlocked.read().await?;
        *self.unlocked.lock() = Some(unlocked);
        Ok(())
    }

    /// Like [`Self::unlock`], but a vault that does not exist is created now.
    pub async fn unlock_or_create(&self, key: VaultKey) -> Result<()> {
        let unlocked = Unlocked::new(self.backing.clone(), key);
        unlocked.create().await?;
        *self.unlocked.lock() = Some(unlocked);
        Ok(())
    }

    /// Forgets the key. A refresh that is under way keeps it until the new tokens are saved.
    pub fn lock(&self) {
        *self.unlocked.lock() = None;
    }

    /// Whether using an account would fail with [`Error::VaultLocked`].
    pub fn is_locked(&self) -> bool {
        self.unlocked.lock().is_none()
    }

    /// The kind of key that unlocks it, or `None` if the vault does not exist yet.
    pub async fn key_kind(&self) -> Result<Option<KeyKind>> {
        let backing = self.backing.clone();
        let kind = |bytes: Vec<u8>| Ok(key::Header::parse(Envelope::parse(&bytes)?.header)?.kind());
        blocking(move || backing.storage.read().map_err(Error::Storage)?.map(kind).transpose()).await
    }

    pub(crate) fn unlocked(&self) -> Result<Unlocked> {
        self.unlocked.lock().clone().ok_or_else(|| Error::VaultLocked("unlock it first".to_owned()))
    }
}

impl fmt::Debug for Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vault").field("locked", &self.is_locked()).finish_non_exhaustive()
    }
}
