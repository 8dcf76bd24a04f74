//! Registered clients. Requests read them through the [`Catalog`](crate::Catalog).

use tokenwheel_core::Invalid;
use tokenwheel_core::client::{Client, ClientSecret, ClientSettings, GrantType, PreviousSecret};
use tokenwheel_core::id::Epoch;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;

use super::{registrations, scopes};
use crate::db::{Conditions, Pending, Row, Tx, params};
use crate::error::{Result, StoreError};
use crate::feed::{self, FeedEntry};
use crate::sessions::{self, SessionFilter};
use crate::{Import, Page, Store};

pub(crate) type Change<'a> =
    Box<dyn FnOnce(&mut ClientSettings, &mut Option<ClientSecret>) -> Result<(), Invalid> + Send + 'a>;

const COLUMNS: &str = "id, settings, secret_digest, secret_guessable, epoch, created_at, secret_sealed,
    old_digest, old_guessable, old_expires_at";

impl Store {
    pub fn create_client(&self, client: Client) -> Pending<'_, Client> {
        self.add_client(client, None)
    }

    /// As [`Self::create_client`], and counts it in the import's audit entry.
    pub fn import_client(&self, import: Import, client: Client) -> Pending<'_, Client> {
        self.add_client(client, Some(import))
    }

    fn add_client(&self, client: Client, import: Option<Import>) -> Pending<'_, Client> {
        Box::pin(async move {
            self.write_catalog(move |tx| async move {
                insert_for_operator(&tx, &client).await?;
                tx.note_created(&client.id);
                if let Some(import) = import {
                    crate::operators::import::record(&tx, &import, "import_clients", 1).await?;
                }
                Ok(client)
            })
            .await
        })
    }

    /// Applies `change` to the client's settings and secret under its lock. New lifetimes apply to
    /// its live sessions at once; none that has ended comes back. `issuer` is the audience of a client that lists none.
    pub async fn update_client<F>(&self, id: &str, issuer: &str, now: Timestamp, change: F) -> Result<Option<Client>>
    where
        F: FnOnce(&mut ClientSettings, &mut Option<ClientSecret>) -> Result<(), Invalid> + Send + 'static,
    {
        self.update_client_boxed(id, issuer.to_owned(), now, Box::new(change)).await
    }

    fn update_client_boxed<'a>(
        &'a self,
        id: &'a str,
        issuer: String,
        now: Timestamp,
        change: Change<'static>,
    ) -> Pending<'a, Option<Client>> {
        Box::pin(async move {
            let id = id.to_owned();
            self.write_catalog(move |tx| async move { update(&tx, &id, &issuer, now, as_operator(change)).await }).await
        })
    }

    /// Revokes all that the client holds, and removes it, even if it is unreadable. False if there was none.
    pub fn delete_client(&self, id: &str, now: Timestamp) -> Pending<'_, bool> {
        let id = id.to_owned();
        self.write_catalog(move |tx| async move {
            if lock(&tx, &id, "FOR UPDATE").await?.is_none() {
                return Ok(false);
            }
            // Deleting a user locks consents before sessions, so the cascade here would come too late.
            tx.execute("DELETE FROM consents WHERE client_id = $1", &params![id]).await?;
            let all = SessionFilter { client_id: Some(id.clone()), ..SessionFilter::default() };
            sessions::revoke_matching(&tx, &all, EndReason::ClientDeleted, now).await?;
            tx.execute("DELETE FROM clients WHERE id = $1", &params![id]).await?;
            Ok(true)
        })
    }

    /// By rising id.
    pub fn list_clients(&self, page: Page<String>) -> Pending<'_, Vec<Client>> {
        let matching = Conditions::default().and("id > ?", page.after);
        let sql = format!("SELECT {COLUMNS} FROM clients WHERE {} ORDER BY id", matching.sql());
        self.db.read(move |tx| async move { tx.page(&sql, &matching.params, page.limit, read_row).await })
    }
}

pub(super) async fn insert_for_operator(tx: &Tx, client: &Client) -> Result<()> {
    Invalid::unless(!client.settings.registration.is_self_asserted(), "registration cannot be set")?;
    client.validate()?;
    check_added_scopes(tx, &client.settings, &ScopeSet::default()).await?;
    insert(tx, client).await
}

/// Keeps `change` within what an operator may change.
pub(super) fn as_operator(change: Change<'static>) -> Change<'static> {
    Box::new(move |settings: &mut ClientSettings, secret: &mut Option<ClientSecret>| {
        let before = settings.clone();
        change(settings, secret)?;
        if !before.registration.is_self_asserted() {
            return Invalid::unless(settings.registration == before.registration, "registration cannot be set");
        }
        // Its document and the server's policy would overwrite anything else.
        Invalid::unless(
            *settings == ClientSettings { disabled: settings.disabled, rotation: settings.rotation, ..before },
            "this client registered itself, so only disabled and rotation can be changed: register your own in its place",
        )
    })
}

pub(crate) async fn insert(tx: &Tx, client: &Client) -> Result<()> {
    let sql = format!(
        "INSERT INTO clients ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT DO NOTHING"
    );
    if write_row(tx, &sql, client).await? == 0 {
        return Err(StoreError::Conflict(format!("a client with the id {:?} exists already", client.id)));
    }
    note_access_ttl(tx, &client.settings).await?;
    feed::supersede(tx, &FeedEntry::client(client), client.created_at).await?;
    Ok(())
}

pub(crate) async fn update(
    tx: &Tx,
    id: &str,
    issuer: &str,
    now: Timestamp,
    change: Change<'_>,
) -> Result<Option<Client>> {
    let Some(before) = find(tx, id, "FOR NO KEY UPDATE").await? else { return Ok(None) };
    let mut client = before.clone();
    change(&mut client.settings, &mut client.secret)?;
    client.validate()?;
    check_added_scopes(tx, &client.settings, &before.settings.scopes).await?;
    let sql =
        "UPDATE clients SET settings = $2, secret_digest = $3, secret_guessable = $4, epoch = $5, created_at = $6,
        secret_sealed = $7, old_digest = $8, old_guessable = $9, old_expires_at = $10 WHERE id = $1";
    write_row(tx, sql, &client).await?;

    // Without the refresh grant they do not apply, so getting it back counts as a change.
    let lifetimes = |settings: &ClientSettings| {
        settings.allows(GrantType::RefreshToken).then_some((settings.refresh_idle_ttl, settings.refresh_max_ttl))
    };
    if lifetimes(&client.settings).is_some_and(|new| Some(new) != lifetimes(&before.settings)) {
        sessions::apply_lifetimes(tx, &client, now).await?;
    }
    sessions::logouts::for_closed_client(tx, id, &before.settings, &client.settings, now).await?;
    sessions::pin_audiences(tx, &before, &client.settings, issuer, now).await?;
    if client.settings.disabled != before.settings.disabled {
        registrations::note_disabled(tx, &client).await?;
    }
    note_access_ttl(tx, &client.settings).await?;
    // JWTs that are out there may now outlive their sessions.
    let max_age = |settings| lifetimes(settings).and_then(|(_, max)| max);
    if max_age(&client.settings).is_some_and(|new| max_age(&before.settings).is_none_or(|old| new < old)) {
        feed::publish_for_all_tokens(tx, &FeedEntry::MaxAge { client_id: client.id.clone() }, now).await?;
    }
    if FeedEntry::client(&before) != FeedEntry::client(&client) {
        feed::publish_for_all_tokens(tx, &FeedEntry::client(&client), now).await?;
    }
    Ok(Some(client))
}

pub(crate) async fn find(tx: &Tx, id: &str, lock: &'static str) -> Result<Option<Client>> {
    tx.optional(&format!("SELECT {COLUMNS} FROM clients WHERE id = $1 {}", tx.lock(lock)), &params![id], read_row).await
}

/// Locks the client and gives its epoch. It reads no settings, so it works on an unreadable client.
pub(crate) async fn lock(tx: &Tx, id: &str, lock: &'static str) -> Result<Option<Epoch>> {
    let sql = format!("SELECT epoch FROM clients WHERE id = $1 {}", tx.lock(lock));
    tx.optional(&sql, &params![id], |row| row.take()).await
}

async fn check_added_scopes(tx: &Tx, settings: &ClientSettings, before: &ScopeSet) -> Result<()> {
    let rules = scopes::all(tx).await?;
    match settings.scopes.iter().find(|name| rules.unreadable.contains(*name) && !before.contains(name)) {
        Some(name) => Err(scopes::unreadable(&tx.unreadable, name)),
        None => Ok(settings.check_privileged(&rules, before)?),
    }
}

/// The feed keeps its entries for as long as any token can last.
async fn note_access_ttl(tx: &Tx, settings: &ClientSettings) -> Result<()> {
    let sql = "UPDATE meta SET longest_access_ttl = $1 WHERE longest_access_ttl < $1";
    tx.execute(sql, &params![settings.access_token_lifetime()]).await.map(drop)
}

async fn write_row(tx: &Tx, sql: &str, client: &Client) -> Result<u64> {
    let Client { id, settings, secret, epoch, created_at } = client;
    let digest = secret.as_ref().map(|secret| secret.digest);
    let guessable = secret.as_ref().is_some_and(|secret| secret.guessable);
    let sealed = secret.as_ref().and_then(|secret| secret.sealed.as_ref());
    let old = secret.as_ref().and_then(|secret| secret.previous);
    let (old_digest, old_guessable, old_expiry) =
        (old.map(|old| old.digest), old.map(|old| old.guessable), old.map(|old| old.expires_at));

    tx.execute(
        sql,
        &params![id, settings, digest, guessable, epoch, created_at, sealed, old_digest, old_guessable, old_expiry],
    )
    .await
}

fn read_row(row: &mut Row<'_>) -> Result<Client> {
    let (id, settings) = (row.key("clients")?, row.json()?);
    let (digest, guessable) = (row.nullable()?, row.take()?);
    let (epoch, created_at, sealed) = (row.take()?, row.take()?, row.nullable()?);
    let previous = match row.nullable()? {
        Some(digest) => Some(PreviousSecret { digest, guessable: row.take()?, expires_at: row.take()? }),
        None => None,
    };
    let secret = digest.map(|digest| ClientSecret { digest, guessable, sealed, previous });
    Ok(Client { id, settings, secret, epoch, created_at })
}
