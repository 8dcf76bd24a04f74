//! Clients, scopes, keys and the branding, cached in memory and never stale.
//!
//! Every change to them replaces a version, and each request first asks for that version: from
//! memory on SQLite, and on PostgreSQL with one query that concurrent requests share.

pub(crate) mod app_keys;
mod branding;
pub(crate) mod clients;
pub(crate) mod edits;
pub(crate) mod keys;
mod registrations;
pub(crate) mod scopes;
mod stored_form;

use std::collections::HashMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;
use tokenwheel_core::branding::Branding;
use tokenwheel_core::client::{Client, ClientSettings};
use tokenwheel_core::id::Epoch;
use tokenwheel_core::keys::{Keyring, MasterKey};
use tokenwheel_core::scope::{ScopeDefinition, ScopeRules};
use tokenwheel_core::secret::Digest;

use crate::db::batch::Batcher;
use crate::db::{BULK, Db, Operation, Output, Pending, Tx, UNKNOWN_VALUE, Work, typed};
use crate::error::{Result, if_readable};
use crate::{AppKey, AppKeyRules, Store};

const CLIENTS_CACHED: usize = 10_000;

/// See [`Store::set_known_profiles`].
type Profiles = Arc<OnceLock<Vec<&'static str>>>;

/// The configuration as it stood when [`Store::catalog`] was called, or later. Use it for one request.
pub struct Catalog {
    pub keys: Arc<Keyring>,
    pub scopes: ScopeRules,
    /// The default, if the stored one is unreadable.
    pub branding: Arc<Branding>,
    /// Of every client and environment, by digest.
    pub app_keys: HashMap<Digest, AppKey>,
    /// The clients that have app keys or require them, by id.
    pub app_key_clients: HashMap<String, AppKeyRules>,
    version: i64,
    profiles: Profiles,
    clients: RwLock<HashMap<String, Arc<Client>>>,
    with_user_tokens: tokio::sync::OnceCell<Vec<String>>,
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

    /// For a list, which goes on without an unreadable client.
    pub fn client_if_readable<'a>(&'a self, id: &'a str) -> Pending<'a, Option<Arc<Client>>> {
        Box::pin(async { Ok(if_readable(self.client(id).await)?.flatten()) })
    }

    /// The ids of the clients that have `user_tokens`. Finding them takes a pass over all, so it is done once.
    pub fn clients_with_user_tokens(&self) -> Pending<'_, &[String]> {
        let sql = r#"SELECT id FROM clients WHERE settings LIKE '%"user_tokens":true%' ORDER BY id"#;
        let find = move || self.db.read(move |tx| async move { tx.all(sql, &[], |row| row.take()).await });
        Box::pin(async move { Ok(self.with_user_tokens.get_or_try_init(find).await?.as_slice()) })
    }

    /// Fails if what `client` gets for the space-separated `scope` depends on an unreadable definition.
    /// Call it before issuing or vouching for a token. Starting and refreshing a session call it themselves.
    pub fn check_scopes_readable(&self, scope: &str, client: &ClientSettings) -> Result<()> {
        self.scopes
            .first_unreadable(scope, client)
            .map_or(Ok(()), |name| Err(scopes::unreadable(&self.db.unreadable, name)))
    }

    pub fn scope_definition(&self, name: &str) -> Result<Option<&ScopeDefinition>> {
        if self.scopes.unreadable.contains(name) {
            return Err(scopes::unreadable(&self.db.unreadable, name));
        }
        Ok(self.scopes.get(name))
    }

    fn load_client(&self, id: String) -> Pending<'_, Option<Client>> {
        let profiles = self.profiles.clone();
        self.db.read(|tx| async move {
            let is_known = |profile: &str| profiles.get().is_none_or(|known| known.contains(&profile));
            match clients::find(&tx, &id, "").await? {
                Some(client) if !is_known(&client.settings.profile) => {
                    Err(tx.unreadable.report("clients", Some(id), format!("settings {UNKNOWN_VALUE}")))
                }
                found => Ok(found),
            }
        })
    }
}

pub(crate) struct CatalogCache {
    db: Db,
    master_key: MasterKey,
    profiles: Profiles,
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
            profiles: Profiles::default(),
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

    /// The catalog that was loaded last.
    pub(crate) fn latest(&self) -> Option<Arc<Catalog>> {
        self.current.read().clone()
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
                    keys::all(&tx).await?,
                    keys::unreadable_ids(&tx).await?,
                    keys::former(&tx).await?,
                    scopes::all(&tx).await?,
                    app_keys::all(&tx).await?,
                    app_keys::clients(&tx).await?,
                    if_readable(branding::load(&tx).await)?.unwrap_or_default(),
                ))
            };
            let (wrapped_keys, unreadable_keys, former_keys, scopes, app_keys, app_key_clients, branding) =
                self.db.read(load).await?;
            let keys = match self.latest() {
                Some(previous) => previous.keys.reloaded(&wrapped_keys, &self.master_key)?,
                None => Keyring::unwrap(&wrapped_keys, &self.master_key)?,
            };
            for damaged in wrapped_keys.iter().filter(|key| keys.is_unreadable(key.id)) {
                self.db.unreadable.report(
                    "keys",
                    Some(damaged.id.to_string()),
                    "wrapped does not decrypt: withdraw this key".to_owned(),
                );
            }
            let catalog = Arc::new(Catalog {
                keys: Arc::new(keys.with_unreadable(unreadable_keys).with_former(former_keys)),
                scopes,
                branding: Arc::new(branding),
                app_keys,
                app_key_clients,
                version,
                profiles: self.profiles.clone(),
                clients: RwLock::default(),
                with_user_tokens: Default::default(),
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

    /// Makes a client with any other profile unreadable, since that profile may carry safeguards. Call it once,
    /// before the first request.
    pub fn set_known_profiles(&self, names: Vec<&'static str>) {
        self.catalog.profiles.get_or_init(|| names);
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
            // As a script, it does not count as a change for the audit log.
            tx.script(&format!("UPDATE meta SET catalog_version = {}", Epoch::generate().0)).await?;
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
