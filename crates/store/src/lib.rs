//! Atomic operations on SQLite and PostgreSQL.
//!
//! Each public method of [`Store`] is one transaction, and returns only once it is durable. SQL is
//! written once; `db/` holds what differs: connections, locking and batching.
//!
//! Transactions lock in one order, so they cannot deadlock: client, user, consents, tickets,
//! sessions by rising id, then the `meta` row.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod activity;
mod admin_tokens;
mod app_keys;
mod audit;
mod backup;
mod batch;
mod branding;
mod catalog;
mod clients;
mod consents;
mod db;
mod error;
mod explorer;
mod feed;
mod identities;
mod import;
mod inspect;
mod keys;
mod managed_users;
mod migrate;
mod passwords;
mod providers;
mod registrations;
mod reviews;
mod roles;
mod scopes;
mod sessions;
mod setup;
mod sweep;
mod throttles;
mod tickets;
mod totp;
mod users;
mod webhooks;

use std::sync::Arc;

use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::time::Timestamp;

pub use crate::activity::Activity;
pub use crate::admin_tokens::AdminToken;
pub use crate::app_keys::AppKey;
pub use crate::audit::{AuditEntry, AuditFilter};
pub use crate::backup::{BackupError, Carried, Difference, Restore, Restored};
pub use crate::catalog::Catalog;
pub use crate::consents::ConsentCounts;
pub use crate::db::Database;
pub use crate::error::{OpenError, Result, StoreError};
pub use crate::explorer::{ConsentFilter, ConsentingUser};
pub use crate::feed::{FeedCursor, FeedHead, FeedPage};
pub use crate::identities::{Identity, Linker};
pub use crate::import::{Import, ImportOutcome, UserImport};
pub use crate::inspect::Inspection;
pub use crate::keys::SigningKeyRecord;
pub use crate::managed_users::{ManagedFilter, ManagedUser, Manager};
pub use crate::passwords::PasswordProof;
pub use crate::providers::Provider;
pub use crate::roles::Role;
pub use crate::sessions::{Refresh, Refreshed, SessionFilter, SessionStart, StartRefusal, Started, TokenImport};
pub use crate::sweep::SweepCursor;
pub use crate::throttles::GuessLimit;
pub use crate::tickets::{Ticket, TicketKind};
pub use crate::totp::{NewTotp, Totp};
pub use crate::webhooks::{Delivery, Webhook, WebhookEvent, WebhookStatus};

/// The audit log's actor for commands that work on the database itself.
const COMMAND_LINE: &str = "command-line";

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    db: db::Db,
    master_key: MasterKey,
    catalog: Arc<catalog::CatalogCache>,
    batches: Arc<sessions::Batches>,
}

/// One page of a list: up to `limit` items that follow `after`.
#[derive(Clone, Debug)]
pub struct Page<K> {
    pub after: Option<K>,
    pub limit: u32,
}

impl Store {
    /// Connects, checks the master key, then migrates. A new database gets its keys.
    /// If this fails, the database is as it was.
    pub async fn open(database: &Database, master_key: MasterKey, now: Timestamp) -> Result<Self, OpenError> {
        let db = db::Db::connect(database).await?;
        if let Err(refusal) = migrate::run(&db, master_key.clone(), now).await {
            // Frees the SQLite file now, so that the caller can try again at once.
            db.close().await;
            return Err(refusal);
        }
        let catalog = Arc::new(catalog::CatalogCache::new(db.clone(), master_key.clone()));
        let store = Self { batches: Arc::new(sessions::Batches::new(&db)), catalog, db, master_key };
        store.catalog().await?;
        Ok(store)
    }

    /// Succeeds if the database answers, and this node can unwrap its keys.
    pub async fn ping(&self) -> Result<()> {
        self.db.read(|tx| async move { catalog::stored_version(&tx).await }).await?;
        self.catalog().await.map(drop)
    }

    /// Finishes the writes under way and lets go of the database. Later calls fail as unavailable.
    pub async fn close(&self) {
        self.db.close().await;
        self.catalog.invalidate();
    }
}
