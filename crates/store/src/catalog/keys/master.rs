//! Moving the database to a new master key.

use serde_json::json;
use tokenwheel_core::keys::KeyState;
use tokenwheel_core::time::Timestamp;

use super::lock_all;
use crate::db::{Pending, params};
use crate::operators::audit::{self, AuditEntry};
use crate::{COMMAND_LINE, Store, catalog};

impl Store {
    /// Whether the database is still under the previous master key.
    pub fn awaits_master_key_rotation(&self) -> Pending<'_, bool> {
        Box::pin(async move {
            let keys = self.db.read(|tx| async move { catalog::stored_keys(&tx).await }).await?;
            Ok(keys.iter().any(|key| self.master_key.is_previous_for(key)))
        })
    }

    /// Wraps every key with the new master key, all or none. The keys stay the same, and so do all
    /// tokens. False if there was nothing to do.
    pub fn rotate_master_key(&self, now: Timestamp) -> Pending<'_, bool> {
        let master = self.master_key.clone();
        self.write_catalog(move |tx| async move {
            let mut keys = lock_all(&tx).await?;
            keys.retain(|key| key.state != KeyState::Withdrawn && master.is_previous_for(key));
            for key in &keys {
                let wrapped = master.wrap_again(key)?;
                tx.execute("UPDATE keys SET wrapped = $2 WHERE id = $1", &params![key.id, wrapped]).await?;
            }
            if !keys.is_empty() {
                let entry = AuditEntry::new(COMMAND_LINE.to_owned(), "master_key_rotated", None, json!({}), now);
                audit::record(&tx, &entry).await?;
            }
            Ok(!keys.is_empty())
        })
    }
}
