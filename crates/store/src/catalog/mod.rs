//! Clients, scopes, keys and the branding, cached in memory and never stale.
//!
//! Every change to them replaces a version, and each request first asks for that version: from
//! memory on SQLite, and on PostgreSQL with one query that concurrent requests share.

pub(crate) mod app_keys;
mod branding;
pub(crate) mod clients;
pub(crate) mod keys;
mod registrations;
pub(crate) mod scopes;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use parking_lot::RwLock;
use tokenwheel_core::branding::Branding;
use tokenwheel_core::client::{Client, ClientSettings};
use tokenwheel_core::id::Epoch;
use tokenwheel_core::keys::{KeyState, Keyring, MasterKey, WrappedKey};
use tokenwheel_core::scope::ScopeRules;
use tokenwheel_core::secret::Digest;

use crate::db::batch::Batcher;
use crate::db::{BULK, Db, Operation, Output, Pending, Tx, Work, params, typed};
use crate::error::Result;
use crate::{AppKey, Store};

const CLIENTS_CACHED: usize = 10_000;

/// The configuration as it stood when [`Store::catalog`] was called, or later. Use it for one request.
pub struct Catalog {
    pub keys: Arc<Keyring>,
    pub scopes: ScopeRules,
    pub branding: Arc<Branding>,
    /// Of every client and environment, by digest.
    pub app_keys: HashMap<Digest, AppKey>,
    /// The clients that have app keys or require them, by id.
    pub app_key_clients: HashMap<String, ClientSettings>,
    version: i64,
    wrapped_keys: Vec<WrappedKey>,
    clients: RwLock<HashMap<String, Arc<Client>>>,
    db: Db,
}

impl Catalog {
    pub async fn client(&self, id: &str) -> Result<Option<Arc<Client>>> {
        if let Some(client) = self.clients.read().get(id) {
            return Ok(Some(client.clone()));
        }
        let found = self.load_client(id.to_owned()).await?;
        Ok(found.map(Arc::new).inspect(|client| {
            let mut clients = self.clients.write();
            if clients.len() >= CLIENTS_CACHED {
                clients.clear();
            }
            clients.insert(client.id.clone(), client.clone());
        }))
    }

    fn load_client(&self, id: String) -> Pending<'_, Option<Client>> {
        self.db.read(|tx| async move { clients::find(&tx, &id, "").await })
    }
}

pub(crate) struct CatalogCache {
    db: Db,
    master_key: MasterKey,
    current: RwLock<Option<Arc<Catalog>>>,
    reloading: tokio::sync::Mutex<()>,
    /// Counts this process's changes, which on SQLite are all there are.
    local_version: AtomicI64,
    shared_version: Batcher<(), i64>,
}

impl CatalogCache {
    pub(crate) fn new(db: Db, master_key: MasterKey) -> Self {
        let reader = db.clone();
        let shared_version = Batcher::spawn(move |calls: Vec<()>| {
            let db = reader.clone();
            async move { Ok(vec![db.read(|tx| async move { stored_version(&tx).await }).await?; calls.len()]) }
        });
        Self {
            db,
            master_key,
            current: RwLock::default(),
            reloading: Default::default(),
            local_version: AtomicI64::new(0),
            shared_version,
        }
    }

    /// Makes the next request on SQLite read the catalog again.
    pub(crate) fn invalidate(&self) {
        self.local_version.fetch_add(1, Ordering::AcqRel);
    }

    fn cached(&self, version: i64) -> Option<Arc<Catalog>> {
        self.current.read().as_ref().filter(|catalog| catalog.version == version).cloned()
    }

    /// `version` was read first, so what is loaded is at least that new.
    fn reload(&self, version: i64) -> Pending<'_, Arc<Catalog>> {
        Box::pin(async move {
            let _turn = self.reloading.lock().await;
            if let Some(catalog) = self.cached(version) {
                return Ok(catalog);
            }
            let load = |tx: Tx| async move {
                Ok((
                    stored_keys(&tx).await?,
                    scopes::all(&tx).await?,
                    app_keys::all(&tx).await?,
                    app_keys::clients(&tx).await?,
                    branding::load(&tx).await?,
                ))
            };
            let (wrapped_keys, scopes, app_keys, app_key_clients, branding) = self.db.read(load).await?;
            let previous = self.current.read().clone();
            let keys = match previous {
                Some(previous) if previous.wrapped_keys == wrapped_keys => previous.keys.clone(),
                Some(previous) => Arc::new(previous.keys.reloaded(&wrapped_keys, &self.master_key)?),
                None => Arc::new(Keyring::unwrap(&wrapped_keys, &self.master_key)?),
            };
            let catalog = Arc::new(Catalog {
                keys,
                scopes,
                branding: Arc::new(branding),
                app_keys,
                app_key_clients: app_key_clients.into_iter().collect(),
                version,
                wrapped_keys,
                clients: RwLock::default(),
                db: self.db.clone(),
            });
            *self.current.write() = Some(catalog.clone());
            Ok(catalog)
        })
    }
}

impl Store {
    /// Reflects every change that returned before this call, on any node.
    pub async fn catalog(&self) -> Result<Arc<Catalog>> {
        let cache = &self.catalog;
        let version = if self.db.is_shared() {
            cache.shared_version.call(()).await?
        } else {
            cache.local_version.load(Ordering::Acquire)
        };
        match cache.cached(version) {
            Some(catalog) => Ok(catalog),
            None => cache.reload(version).await,
        }
    }

    /// The branding in the catalog that was loaded last. It needs no database, so error pages can use it.
    pub fn last_branding(&self) -> Arc<Branding> {
        self.catalog.current.read().as_ref().map(|catalog| catalog.branding.clone()).unwrap_or_default()
    }

    /// A write that changes clients, scopes or keys.
    pub(crate) fn write_catalog<T: Send + 'static>(&self, work: impl Work<T>) -> Pending<'_, T> {
        let versioned = |tx: Tx| async move {
            let value = work(tx.clone()).await?;
            // Random, so that a version lost in a failover is not used again for other contents.
            tx.execute("UPDATE meta SET catalog_version = $1", &params![Epoch::generate()]).await?;
            Ok(value)
        };
        typed(self.write_and_invalidate(self.db.operation(versioned)))
    }

    /// In a task of its own, so that the cache is dropped even if the caller is.
    fn write_and_invalidate(&self, operation: Operation) -> Pending<'_, Output> {
        Box::pin(async move {
            let cache = self.catalog.clone();
            let task = tokio::spawn(async move {
                let result = cache.db.write_within(BULK, operation).await;
                cache.invalidate();
                result
            });
            task.await?
        })
    }
}

pub(crate) async fn stored_version(tx: &Tx) -> Result<i64> {
    tx.one("SELECT catalog_version FROM meta", &[], |row| row.take()).await
}

/// All but the withdrawn ones.
pub(crate) async fn stored_keys(tx: &Tx) -> Result<Vec<WrappedKey>> {
    Ok(keys::all(tx).await?.into_iter().filter(|key| key.state != KeyState::Withdrawn).collect())
}
