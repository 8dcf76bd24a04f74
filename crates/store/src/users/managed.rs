//! Users that other users make and look after, and who may do that.

use tokenwheel_core::Invalid;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{User, username_key};

use crate::db::{Conditions, Pending, Row, Tx, params};
use crate::error::Result;
use crate::logins::tickets::{NOT_REVOKED, digest_of};
use crate::{Store, users};

/// A user who has since been made a program's login, or given the console, is no longer anybody's to manage.
const MANAGED: &str =
    "managed_users m JOIN users u ON u.id = m.subject WHERE (u.password_key IS NULL OR u.role IS NULL)
    AND NOT EXISTS (SELECT 1 FROM operators o WHERE o.subject = u.id)
    AND NOT EXISTS (SELECT 1 FROM app_owners a WHERE a.subject = u.id)";

#[derive(Clone, Debug)]
pub struct ManagedUser {
    pub user: User,
    /// Sealed by the caller, and kept for whoever manages the user.
    pub secret: Vec<u8>,
}

/// A session, and how far its rights reach beyond the users that were handed to it.
#[derive(Clone, Debug)]
pub struct Manager {
    pub session_id: SessionId,
    /// Set if what it creates belongs to its user, in every session. Otherwise it belongs to this session.
    pub owner: Option<String>,
    pub manages_all: bool,
}

/// Users that match every list that is not empty.
#[derive(Clone, Debug, Default)]
pub struct ManagedFilter {
    pub ids: Vec<String>,
    pub usernames: Vec<String>,
}

impl ManagedFilter {
    pub fn by_id(id: u64) -> Self {
        Self { ids: vec![id.to_string()], usernames: Vec::new() }
    }
}

impl Store {
    /// An `ephemeral` one is deleted once no live session holds it.
    pub fn create_managed_user(&self, new: ManagedUser, manager: Manager, ephemeral: bool) -> Pending<'_, ManagedUser> {
        self.db.write(move |tx| async move {
            if !users::insert(&tx, &new.user).await? {
                return Err(users::username_taken(&new.user));
            }
            let sql = "INSERT INTO managed_users (subject, owner, secret, ends_with) VALUES ($1, $2, $3, $4)";
            let ends_with = ephemeral.then_some(manager.session_id);
            tx.execute(sql, &params![new.user.id, manager.owner, new.secret, ends_with]).await?;
            if manager.owner.is_none() {
                give_right(&tx, manager.session_id, &new.user.id).await?;
            }
            Ok(new)
        })
    }

    /// Spends a ticket of the managed user `id`, and lets the session manage that user, in one step.
    /// `None`, with nothing changed, if either is not usable.
    pub fn hand_to_session(
        &self,
        ticket_secret: &str,
        id: &str,
        session_id: SessionId,
        now: Timestamp,
    ) -> Pending<'_, Option<ManagedUser>> {
        let (digest, id) = (digest_of(ticket_secret), id.to_owned());
        self.db
            .write(move |tx| async move {
                users::find(&tx, &id, "FOR SHARE").await?;
                let Some(found) = find(&tx, &id).await?.filter(|found| !found.user.standing.disabled) else {
                    return Ok(None);
                };
                let sql = format!(
                    "UPDATE tickets SET spent = 1 WHERE digest = $1 AND subject = $2 AND spent = 0 AND expires_at > $3 AND {NOT_REVOKED}"
                );
                if tx.execute(&sql, &params![digest, id, now]).await? == 0 {
                    return Ok(None);
                }
                give_right(&tx, session_id, &id).await?;
                Ok(Some(found))
            })
    }

    pub fn is_managed_user(&self, id: &str) -> Pending<'_, bool> {
        let id = id.to_owned();
        self.db.read(|tx| async move { Ok(find(&tx, &id).await?.is_some()) })
    }

    /// See [`Manager::owner`].
    pub fn managed_user_has_owner(&self, id: &str) -> Pending<'_, bool> {
        let (sql, id) = ("SELECT 1 FROM managed_users WHERE subject = $1 AND owner IS NOT NULL", id.to_owned());
        self.db.read(move |tx| async move { Ok(tx.optional(sql, &params![id], |_| Ok(())).await?.is_some()) })
    }

    /// The one user that `filter` names. `None` also if `manager` has no right to it.
    pub fn managed_user(&self, manager: &Manager, filter: &ManagedFilter) -> Pending<'_, Option<ManagedUser>> {
        let (from, conditions) = matching(manager, filter);
        let sql = format!("SELECT {}, m.secret FROM {from}", users::columns());
        self.db.read(|tx| async move { tx.optional(&sql, &conditions.params, read_row).await })
    }

    /// One page of those that `manager` may manage, oldest first, and how many there are in all.
    pub fn list_managed_users(
        &self,
        manager: &Manager,
        filter: &ManagedFilter,
        offset: u64,
        limit: u32,
    ) -> Pending<'_, (Vec<ManagedUser>, u64)> {
        let (from, conditions) = matching(manager, filter);
        self.db.read(move |tx| async move {
            let columns = users::columns();
            let sql = format!(
                "SELECT {columns}, m.secret FROM {from} ORDER BY u.created_at, u.id LIMIT {limit} OFFSET {offset}"
            );
            let page = tx.all_readable(&sql, &conditions.params, read_row).await?;
            let total = tx.one(&format!("SELECT COUNT(*) FROM {from}"), &conditions.params, |row| row.take()).await?;
            Ok((page, total))
        })
    }

    /// As [`Store::update_user`], and replaces the secret in the same step if there is a new one.
    pub async fn update_managed_user<F>(
        &self,
        id: &str,
        new_secret: Option<Vec<u8>>,
        now: Timestamp,
        change: F,
    ) -> Result<Option<ManagedUser>>
    where
        F: FnOnce(&mut User) -> Result<(), Invalid> + Send + 'static,
    {
        self.update_managed_user_boxed(id, new_secret, now, Box::new(change)).await
    }

    fn update_managed_user_boxed(
        &self,
        id: &str,
        new_secret: Option<Vec<u8>>,
        now: Timestamp,
        change: users::Change,
    ) -> Pending<'_, Option<ManagedUser>> {
        let id = id.to_owned();
        self.db.write(move |tx| async move {
            users::update(&tx, &id, now, change).await?;
            if let Some(secret) = new_secret {
                tx.execute("UPDATE managed_users SET secret = $2 WHERE subject = $1", &params![id, secret]).await?;
            }
            find(&tx, &id).await
        })
    }
}

/// What follows `FROM`, and its parameters.
fn matching(manager: &Manager, filter: &ManagedFilter) -> (String, Conditions) {
    let (mut sql, mut conditions) = (MANAGED.to_owned(), Conditions::default());
    let keys: Vec<String> = filter.usernames.iter().map(|name| username_key(name)).collect();
    // The key finds the row. The name must match too, since a host's ids for two customers may differ only in case.
    for (column, values) in [("u.id", &filter.ids), ("u.username_key", &keys), ("u.username", &filter.usernames)] {
        if !values.is_empty() {
            let placeholders: Vec<String> = values.iter().map(|value| conditions.bind(value)).collect();
            sql += &format!(" AND {column} IN ({})", placeholders.join(", "));
        }
    }
    if !manager.manages_all {
        let handed = format!(
            "(u.disabled = 0 AND m.subject IN (SELECT subject FROM session_rights WHERE session_id = {}))",
            conditions.bind(&manager.session_id)
        );
        sql += &match &manager.owner {
            Some(owner) => format!(" AND (m.owner = {} OR {handed})", conditions.bind(owner)),
            None => format!(" AND {handed}"),
        };
    }
    (sql, conditions)
}

pub(crate) async fn find(tx: &Tx, id: &str) -> Result<Option<ManagedUser>> {
    tx.optional(&format!("SELECT {}, m.secret FROM {MANAGED} AND u.id = $1", users::columns()), &params![id], read_row)
        .await
}

/// An ephemeral user moves to this session, so that the one that made it does not keep it alive.
pub(crate) async fn give_right(tx: &Tx, session_id: SessionId, subject: &str) -> Result<()> {
    for sql in [
        "UPDATE managed_users SET ends_with = $1 WHERE subject = $2 AND ends_with IS NOT NULL",
        "INSERT INTO session_rights (session_id, subject) VALUES ($1, $2) ON CONFLICT DO NOTHING",
    ] {
        tx.execute(sql, &params![session_id, subject]).await?;
    }
    Ok(())
}

fn read_row(row: &mut Row<'_>) -> Result<ManagedUser> {
    Ok(ManagedUser { user: users::read_row(row)?, secret: row.take()? })
}
