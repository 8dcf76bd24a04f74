//! Reads and changes a vault whose key is at hand.
//!
//! Each change runs whole on a blocking thread, so a cancelled caller cannot release the vault's
//! lock halfway through a write.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::aead::LessSafeKey;
use parking_lot::Mutex;
use zeroize::Zeroizing;

use super::envelope::{Envelope, damaged, seal};
use super::key::Header;
use super::{Contents, Storage, StorageLock, VaultKey};
use crate::endpoint::Issued;
use crate::error::{Error, Result};

const VAULT_LOCK: &str = "vault";
const VAULT_LOCK_WAIT: Duration = Duration::from_secs(20);
const VAULT_LOCK_POLL: Duration = Duration::from_millis(2);
const LONGEST_GRANT_POLL: Duration = Duration::from_millis(25);

pub(super) struct Backing {
    pub storage: Box<dyn Storage>,
    /// By grant: a reply that is not stored yet, and the serial that it follows. Every read sees it.
    unsaved: Mutex<HashMap<String, (u64, Issued)>>,
}

impl Backing {
    pub fn new(storage: impl Storage) -> Self {
        Self { storage: Box::new(storage), unsaved: Mutex::default() }
    }
}

#[derive(Clone)]
pub(crate) struct Unlocked(Arc<Keyed>);

struct Keyed {
    backing: Arc<Backing>,
    /// Kept, because another process may yet create the vault, with a salt of its own.
    key: VaultKey,
    derived: Mutex<Option<Arc<Derived>>>,
}

struct Derived {
    header: Vec<u8>,
    cipher: LessSafeKey,
}

impl Unlocked {
    pub(super) fn new(backing: Arc<Backing>, key: VaultKey) -> Self {
        Self(Arc::new(Keyed { backing, key, derived: Mutex::default() }))
    }

    /// Needs no lock, since writes are atomic. A vault that does not exist is empty.
    pub async fn read(&self) -> Result<Contents> {
        let keyed = self.0.clone();
        blocking(move || {
            let unsaved = keyed.backing.unsaved.lock().clone();
            Ok(keyed.load()?.map(|(contents, _)| with_unsaved(contents, &unsaved)).unwrap_or_default())
        })
        .await
    }

    /// Creates the vault unless it exists.
    pub async fn create(&self) -> Result<()> {
        let keyed = self.0.clone();
        blocking(move || {
            if keyed.load()?.is_some() {
                return Ok(());
            }
            let _lock = keyed.lock_vault()?;
            if keyed.load()?.is_some() {
                return Ok(());
            }
            let header = serde_json::to_vec(&keyed.key.new_header()?).map_err(|error| Error::Storage(error.into()))?;
            keyed.store(&Contents::default(), &*keyed.derive(&header)?)
        })
        .await
    }

    /// Locks the whole vault briefly, reads it again and applies `change`. An error writes nothing.
    pub async fn update<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Contents) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let keyed = self.0.clone();
        blocking(move || {
            let _lock = keyed.lock_vault()?;
            let gone = || Error::Storage(io::Error::new(io::ErrorKind::NotFound, "it has disappeared"));
            let (before, derived) = keyed.load()?.ok_or_else(gone)?;
            let unsaved = keyed.backing.unsaved.lock().clone();
            let mut contents = with_unsaved(before.clone(), &unsaved);
            let value = change(&mut contents)?;
            // Even a change to nothing is written: it proves that a refresh's reply could be saved.
            keyed.store(&contents, &derived)?;
            for id in before.grants.keys().filter(|id| !contents.grants.contains_key(*id)) {
                keyed.backing.storage.discard_lock(id);
            }
            Ok(value)
        })
        .await
    }

    /// Stores a refresh's reply if the grant is still at `serial`. On failure it stays in memory.
    pub async fn save(&self, grant_id: &str, serial: u64, issued: &Issued) -> Result<Contents> {
        self.0.backing.unsaved.lock().insert(grant_id.to_owned(), (serial, issued.clone()));
        let contents = self.update(|contents| Ok(contents.clone())).await?;
        self.0.backing.unsaved.lock().remove(grant_id);
        Ok(contents)
    }

    pub async fn lock_grant(&self, grant_id: &str, deadline: tokio::time::Instant) -> Result<StorageLock> {
        let mut pause = VAULT_LOCK_POLL;
        loop {
            let (backing, name) = (self.0.backing.clone(), grant_id.to_owned());
            if let Some(lock) = blocking(move || backing.storage.try_lock(&name).map_err(Error::Storage)).await? {
                return Ok(lock);
            }
            if tokio::time::Instant::now() + 2 * LONGEST_GRANT_POLL >= deadline {
                return Err(Error::temporary("another process is still refreshing this account"));
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_GRANT_POLL.min(pause * 2);
        }
    }
}

impl Keyed {
    fn load(&self) -> Result<Option<(Contents, Arc<Derived>)>> {
        let Some(bytes) = self.backing.storage.read().map_err(Error::Storage)? else { return Ok(None) };
        let envelope = Envelope::parse(&bytes)?;
        let derived = self.derive(envelope.header)?;
        // serde's own message could quote a token.
        let contents = serde_json::from_slice(&envelope.open(&derived.cipher)?);
        Ok(Some((contents.map_err(|_| damaged("its contents are not accounts and grants"))?, derived)))
    }

    fn store(&self, contents: &Contents, derived: &Derived) -> Result<()> {
        let text = Zeroizing::new(serde_json::to_vec(contents).map_err(|error| Error::Storage(error.into()))?);
        self.backing.storage.write(&seal(&derived.cipher, &derived.header, text)?).map_err(Error::Storage)
    }

    fn derive(&self, header: &[u8]) -> Result<Arc<Derived>> {
        let mut slot = self.derived.lock();
        if let Some(derived) = slot.as_ref().filter(|derived| derived.header == header) {
            return Ok(derived.clone());
        }
        let cipher = self.key.cipher(&Header::parse(header)?)?;
        Ok(slot.insert(Arc::new(Derived { header: header.to_vec(), cipher })).clone())
    }

    fn lock_vault(&self) -> Result<StorageLock> {
        let started = Instant::now();
        while started.elapsed() < VAULT_LOCK_WAIT {
            if let Some(lock) = self.backing.storage.try_lock(VAULT_LOCK).map_err(Error::Storage)? {
                return Ok(lock);
            }
            std::thread::sleep(VAULT_LOCK_POLL);
        }
        Err(Error::temporary("another process does not let go of the vault"))
    }
}

fn with_unsaved(mut contents: Contents, unsaved: &HashMap<String, (u64, Issued)>) -> Contents {
    for (id, (serial, issued)) in unsaved {
        if let Some(grant) = contents.grants.get_mut(id).filter(|grant| grant.serial == *serial) {
            grant.accept(issued);
        }
    }
    contents
}

pub(super) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::interrupted)?
}
