//! Upstream providers, at which users may sign in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tokenwheel_core::Invalid;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use utoipa::ToSchema;

use crate::Store;
use crate::db::{Json, Pending, Row, Tx, params};
use crate::error::{Result, StoreError};

pub(crate) type Change = Box<dyn FnOnce(&mut Provider) -> Result<(), Invalid> + Send>;

const COLUMNS: &str = "id, issuer, name, client_id, sealed_secret, scopes, create_users, disabled, created_at, options";

#[derive(Clone, Debug)]
pub struct Provider {
    pub id: String,
    /// No two providers share one, and it never changes, so a provider's id stands for it.
    pub issuer: String,
    pub name: String,
    /// What the provider calls this server.
    pub client_id: String,
    pub sealed_secret: Option<Vec<u8>>,
    pub scopes: ScopeSet,
    /// Whether a subject that is linked to nobody becomes a new user.
    pub create_users: bool,
    pub disabled: bool,
    pub created_at: Timestamp,
    pub options: ProviderOptions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ProviderOptions {
    pub kind: ProviderKind,
    /// Where its OpenID configuration is, if not under the issuer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metadata_url: Option<String>,
    /// For an issuer that stands for many tenants, the ids of those whose users may sign in. Empty means any.
    pub tenants: Vec<String>,
    /// Its ID tokens may name other audiences too, if `azp` is this server.
    pub other_audiences: bool,
    /// The claim that lists a user's groups there, or a path with dots. By default `groups`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups_claim: Option<String>,
    /// From a group there to a group here. Each sign-in sets whether the user is in the groups on the right.
    pub group_map: BTreeMap<String, String>,
}

/// How it says who signed in: with an ID token, or through that vendor's API.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProviderKind {
    #[default]
    Openid,
    Github,
    Atlassian,
}

impl Store {
    pub fn create_provider(&self, provider: Provider) -> Pending<'_, ()> {
        self.db.write(|tx| async move {
            tx.note_created(&provider.id);
            insert(&tx, &provider).await
        })
    }

    /// By id.
    pub fn providers(&self) -> Pending<'_, Vec<Provider>> {
        let sql = format!("SELECT {COLUMNS} FROM providers ORDER BY id");
        self.db.read(|tx| async move { tx.all_readable(&sql, &[], read_row).await })
    }

    pub fn provider(&self, id: &str) -> Pending<'_, Option<Provider>> {
        let id = id.to_owned();
        self.db.read(|tx| async move { find(&tx, &id, "").await })
    }

    /// Applies `change` under the provider's lock. The id and the issuer stay.
    pub async fn update_provider<F>(&self, id: &str, change: F) -> Result<Option<Provider>>
    where
        F: FnOnce(&mut Provider) -> Result<(), Invalid> + Send + 'static,
    {
        self.update_provider_boxed(id, Box::new(change)).await
    }

    fn update_provider_boxed(&self, id: &str, change: Change) -> Pending<'_, Option<Provider>> {
        let id = id.to_owned();
        self.db.write(move |tx| async move { update(&tx, &id, change).await })
    }

    /// Its identities go too. Their users stay.
    pub fn delete_provider(&self, id: &str) -> Pending<'_, bool> {
        let (id, sql) = (id.to_owned(), "DELETE FROM providers WHERE id = $1");
        self.db.write_bulk(move |tx| async move { Ok(tx.execute(sql, &params![id]).await? > 0) })
    }
}

pub(crate) async fn insert(tx: &Tx, provider: &Provider) -> Result<()> {
    let sql = format!(
        "INSERT INTO providers ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT DO NOTHING"
    );
    if write_row(tx, &sql, provider).await? {
        return Ok(());
    }
    let (field, value) = match find(tx, &provider.id, "").await? {
        Some(_) => ("id", &provider.id),
        None => ("issuer", &provider.issuer),
    };
    Err(StoreError::Conflict(format!("a provider with the {field} {value:?} exists already")))
}

pub(crate) async fn update(tx: &Tx, id: &str, change: Change) -> Result<Option<Provider>> {
    let sql = "UPDATE providers SET name = $3, client_id = $4, sealed_secret = $5, scopes = $6, create_users = $7,
        disabled = $8, created_at = $9, options = $10 WHERE id = $1 AND issuer = $2";
    let Some(mut provider) = find(tx, id, "FOR NO KEY UPDATE").await? else { return Ok(None) };
    change(&mut provider)?;
    Ok(write_row(tx, sql, &provider).await?.then_some(provider))
}

pub(crate) async fn find(tx: &Tx, id: &str, lock: &'static str) -> Result<Option<Provider>> {
    let sql = format!("SELECT {COLUMNS} FROM providers WHERE id = $1 {}", tx.lock(lock));
    tx.optional(&sql, &params![id], read_row).await
}

async fn write_row(tx: &Tx, sql: &str, provider: &Provider) -> Result<bool> {
    let Provider { id, issuer, name, client_id, sealed_secret, scopes, create_users, disabled, created_at, options } =
        provider;
    let options = (*options != ProviderOptions::default()).then_some(Json(options));
    let values =
        params![id, issuer, name, client_id, sealed_secret, scopes, create_users, disabled, created_at, options];
    Ok(tx.execute(sql, &values).await? > 0)
}

fn read_row(row: &mut Row<'_>) -> Result<Provider> {
    Ok(Provider {
        id: row.key("providers")?,
        issuer: row.take()?,
        name: row.take()?,
        client_id: row.take()?,
        sealed_secret: row.nullable()?,
        scopes: row.take()?,
        create_users: row.take()?,
        disabled: row.take()?,
        created_at: row.take()?,
        options: row.nullable_json()?.unwrap_or_default(),
    })
}
