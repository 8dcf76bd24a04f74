//! Identities: which user a provider's subject signs in as. A user has at most one at each provider.
//!
//! A provider is locked before a user.

use serde::Serialize;
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::id::Epoch;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use super::ChangedBy;
use super::providers;
use crate::db::{Pending, Tx, params};
use crate::error::{Result, StoreError};
use crate::operators::audit;
use crate::users::passwords::lock_if_unchanged;
use crate::{AuditEntry, Store, users};

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Identity {
    /// The provider's id.
    pub provider: String,
    /// The `sub` of the provider's ID tokens.
    pub upstream_subject: String,
    pub created_at: Timestamp,
}

impl Store {
    /// By provider.
    pub fn identities(&self, user_id: &str) -> Pending<'_, Vec<Identity>> {
        let user_id = user_id.to_owned();
        let sql = "SELECT provider_id, upstream_subject, created_at FROM identities
            WHERE subject = $1 ORDER BY provider_id";
        self.db.read(move |tx| async move {
            tx.all(sql, &params![user_id], |row| {
                Ok(Identity { provider: row.take()?, upstream_subject: row.take()?, created_at: row.take()? })
            })
            .await
        })
    }

    pub fn user_by_identity(&self, identity: &Identity) -> Pending<'_, Option<User>> {
        let identity = identity.clone();
        self.db.read(|tx| async move { holder(&tx, &identity).await })
    }

    /// Creates `user` for `identity`, without its username if that is taken. If another sign-in came
    /// first, gives that one's user. `None` if the provider is gone.
    pub fn create_user_for(&self, identity: Identity, mut user: User) -> Pending<'_, Option<User>> {
        self.db.write(|tx| async move {
            // Makes first sign-ins take turns.
            if providers::find(&tx, &identity.provider, "FOR UPDATE").await?.is_none() {
                return Ok(None);
            }
            if let Some(earlier) = holder(&tx, &identity).await? {
                return Ok(Some(earlier));
            }
            if !users::insert(&tx, &user).await? {
                user.username = None;
                if !users::insert(&tx, &user).await? {
                    return Err(StoreError::Conflict("the new user's id is taken".to_owned()));
                }
            }
            insert(&tx, &user.id, &identity).await?;
            record(&tx, &user.id, "user_created_by_provider", &identity.provider, identity.created_at).await?;
            Ok(Some(user))
        })
    }

    /// Gives the link as stored, since it may be there already. `None` if the provider or the user is
    /// gone, or an owner has changed since `user` was read.
    pub fn link_identity(&self, user: &User, identity: Identity, by: ChangedBy) -> Pending<'_, Option<Identity>> {
        let seen = user.clone();
        self.db.write(move |tx| async move {
            let provider = providers::find(&tx, &identity.provider, "FOR KEY SHARE").await?;
            if provider.is_none() || !lock(&tx, &seen, by).await? {
                return Ok(None);
            }
            let sql = "SELECT upstream_subject, created_at FROM identities WHERE subject = $1 AND provider_id = $2";
            let earlier: Option<(String, Timestamp)> =
                tx.optional(sql, &params![seen.id, identity.provider], |row| Ok((row.take()?, row.take()?))).await?;
            if let Some((subject, created_at)) = earlier {
                let other = "the user is linked to another subject at this provider: unlink that first";
                let is_same = subject == identity.upstream_subject;
                return is_same
                    .then_some(Some(Identity { created_at, ..identity }))
                    .ok_or_else(|| StoreError::Conflict(other.to_owned()));
            }
            insert(&tx, &seen.id, &identity).await?;
            if by == ChangedBy::Owner {
                record(&tx, &seen.id, "identity_linked", &identity.provider, identity.created_at).await?;
            }
            Ok(Some(identity))
        })
    }

    /// Ends the user's browser sign-ins and unused codes too, takes the provider's groups, and gives the user as they now are.
    /// `None` if there is no such link, or an owner has changed since `user` was read.
    pub fn unlink_identity(
        &self,
        user: &User,
        provider_id: &str,
        by: ChangedBy,
        now: Timestamp,
    ) -> Pending<'_, Option<User>> {
        let (seen, provider_id) = (user.clone(), provider_id.to_owned());
        self.db.write(move |tx| async move {
            let sql = "DELETE FROM identities WHERE subject = $1 AND provider_id = $2";
            if !lock(&tx, &seen, by).await? || tx.execute(sql, &params![seen.id, provider_id]).await? == 0 {
                return Ok(None);
            }
            if by == ChangedBy::Owner {
                let sql = "SELECT COUNT(*) FROM identities JOIN providers ON providers.id = provider_id
                        WHERE subject = $1 AND disabled = 0";
                let others: u64 = tx.one(sql, &params![seen.id], |row| row.take()).await?;
                let has_password = seen.username.is_some() && seen.password_hash.is_some();
                Invalid::unless(has_password || others > 0, "it is the only way to sign in to this account")?;
                record(&tx, &seen.id, "identity_unlinked", &provider_id, now).await?;
            }
            // Or one account there could earn its groups for any number of users here, and for good.
            let map = providers::find(&tx, &provider_id, "")
                .await?
                .map(|provider| provider.options.group_map)
                .unwrap_or_default();
            let change = move |user: &mut User| {
                user.epoch = Epoch::generate();
                user.standing.groups.retain(|group| map.values().all(|mapped| mapped != group));
                Ok(())
            };
            users::update(&tx, &seen.id, now, Box::new(change)).await
        })
    }
}

/// One statement, so the epoch that it reads is never newer than an unlinking.
async fn holder(tx: &Tx, identity: &Identity) -> Result<Option<User>> {
    let sql = format!(
        "SELECT {} FROM identities i JOIN users u ON u.id = i.subject
         WHERE i.provider_id = $1 AND i.upstream_subject = $2",
        users::columns()
    );
    tx.optional(&sql, &params![identity.provider, identity.upstream_subject], users::read_row).await
}

pub(super) async fn lock(tx: &Tx, seen: &User, by: ChangedBy) -> Result<bool> {
    match by {
        ChangedBy::Owner => lock_if_unchanged(tx, seen).await,
        ChangedBy::Operator => Ok(users::find(tx, &seen.id, "FOR UPDATE").await?.is_some()),
    }
}

async fn insert(tx: &Tx, user_id: &str, identity: &Identity) -> Result<()> {
    let Identity { provider, upstream_subject, created_at } = identity;
    let sql = "INSERT INTO identities (provider_id, upstream_subject, subject, created_at) VALUES ($1, $2, $3, $4)
        ON CONFLICT DO NOTHING";
    match tx.execute(sql, &params![provider, upstream_subject, user_id, created_at]).await? {
        0 => Err(StoreError::Conflict("that subject is linked to another user".to_owned())),
        _ => Ok(()),
    }
}

async fn record(tx: &Tx, user_id: &str, action: &str, provider_id: &str, now: Timestamp) -> Result<()> {
    let detail = json!({"provider": provider_id});
    audit::record(tx, &AuditEntry { detail, ..AuditEntry::by_user(user_id, action, now) }).await
}
