//! Atomic operations on SQLite and PostgreSQL.
//!
//! Each public method of [`Store`] is one transaction, and returns only once it is durable. SQL is
//! written once; `db/` holds what differs: connections, locking and batching.
//!
//! Transactions lock in one order, so they cannot deadlock: client, user, consents, tickets,
//! sessions by rising id, then the `meta` row.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod backup;
mod catalog;
mod db;
mod error;
mod feed;
mod logins;
mod operators;
mod sessions;
mod users;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::time::Timestamp;

pub use crate::backup::{BackedUp, BackupError, Carried, Difference, Restore, Restored};
pub use crate::catalog::Catalog;
pub use crate::catalog::app_keys::{AppKey, AppKeyRules};
pub use crate::catalog::edits::Edit;
pub use crate::catalog::keys::{SigningKeyRecord, TokenKeyRecord};
pub use crate::db::inspect::Inspection;
pub use crate::db::{Database, Pending, Recording};
pub use crate::error::{OpenError, Result, StoreError, UnreadableRow};
pub use crate::feed::{FeedCursor, FeedHead, FeedPage};
pub use crate::logins::ChangedBy;
pub use crate::logins::identities::Identity;
pub use crate::logins::passkeys::Passkey;
pub use crate::logins::providers::{Provider, ProviderKind, ProviderOptions};
pub use crate::logins::sign_ins::{ListedSignIn, SignIn};
pub use crate::logins::throttles::{Guarded, GuessLimit};
pub use crate::logins::tickets::{Ticket, TicketKind};
pub use crate::logins::totp::{NewTotp, SecondSteps, Totp};
pub use crate::operators::activity::Activity;
pub use crate::operators::admin_tokens::AdminToken;
pub use crate::operators::audit::{AuditEntry, AuditFilter};
pub use crate::operators::import::{Import, ImportOutcome};
pub use crate::operators::roles::Role;
pub use crate::operators::webhooks::{Delivery, Webhook, WebhookEvent, WebhookStatus};
pub use crate::sessions::logouts::LogoutTarget;
pub use crate::sessions::sweep::SweepCursor;
pub use crate::sessions::{
    KeyedLogin, Refresh, Refreshed, SessionFilter, SessionStart, StartRefusal, Started, TokenImport,
};
pub use crate::users::consenting::{ConsentFilter, ConsentingUser};
pub use crate::users::consents::ConsentCounts;
pub use crate::users::import::UserImport;
pub use crate::users::mail::{AccountChange, MAIL_QUEUE, Mail};
pub use crate::users::managed::{ManagedFilter, ManagedUser, Manager};
pub use crate::users::passwords::PasswordProof;

/// The audit log's actor for commands that work on the database itself.
const COMMAND_LINE: &str = "command-line";

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Store {
    db: db::Db,
    master_key: MasterKey,
    catalog: Arc<catalog::CatalogCache>,
    batches: Arc<sessions::Batches>,
    sends_notices: Arc<AtomicBool>,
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
    pub fn open(database: &Database, master_key: MasterKey, now: Timestamp) -> Pending<'_, Self, OpenError> {
        Box::pin(async move {
            let db = db::Db::connect(database).await?;
            if let Err(refusal) = db::migrate::run(&db, master_key.clone(), now).await {
                // Frees the SQLite file now, so that the caller can try again at once.
                db.close().await;
                return Err(refusal);
            }
            let catalog = Arc::new(catalog::CatalogCache::new(db.clone(), master_key.clone()));
            let store = Self {
                batches: Arc::new(sessions::Batches::new(&db, &catalog)),
                catalog,
                db,
                master_key,
                sends_notices: Arc::default(),
            };
            store.catalog().await?;
            while store.index_emails().await? {}
            Ok(store)
        })
    }

    /// Succeeds if the database answers, and this node can unwrap its keys.
    pub fn ping(&self) -> Pending<'_, ()> {
        Box::pin(async move {
            self.db.read(|tx| async move { catalog::stored_version(&tx).await }).await?;
            self.catalog().await.map(drop)
        })
    }

    /// Logs and names a row in which the caller found a value that it cannot use.
    pub fn unreadable(&self, table: &str, id: &str, cause: &str) -> StoreError {
        self.db.unreadable.report(table, Some(id.to_owned()), cause.to_owned())
    }

    /// Finishes the writes under way and lets go of the database. Later calls fail as unavailable.
    pub fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        Box::pin(async {
            self.db.close().await;
            self.catalog.invalidate();
        })
    }
}
