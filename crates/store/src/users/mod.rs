//! Users, and what is kept about each.

pub(crate) mod consenting;
pub(crate) mod consents;
mod emails;
pub(crate) mod ephemeral;
pub(crate) mod import;
pub(crate) mod mail;
pub(crate) mod managed;
pub(crate) mod passwords;
pub(crate) mod reviews;

use tokenwheel_core::Invalid;
use tokenwheel_core::email::email_key;
use tokenwheel_core::id::Epoch;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Standing, User, UserKind, username_key};

use self::mail::AccountChange;
use crate::db::{Conditions, Json, Pending, Row, Tx, params};
use crate::error::{Result, StoreError};
use crate::feed::{self, FeedEntry};
use crate::logins::throttles::{Guarded, forget_guesses};
use crate::sessions::{self, SessionFilter};
use crate::{Page, Store};

pub(crate) type Change = Box<dyn FnOnce(&mut User) -> Result<(), Invalid> + Send>;

/// What [`read_standing`] reads, from `users u`.
pub(crate) const STANDING_COLUMNS: &str =
    "u.kind, u.disabled, u.permissions, u.permissions_version, u.member_of, u.claims";

impl Store {
    pub fn create_user(&self, user: User) -> Pending<'_, User> {
        self.db.write(|tx| async move {
            if insert(&tx, &user).await? {
                tx.note_created(&user.id);
                return Ok(user);
            }
            Err(match find(&tx, &user.id, "").await? {
                Some(_) => StoreError::Conflict(format!("a user with the id {:?} exists already", user.id)),
                None => username_taken(&user),
            })
        })
    }

    /// The user that a host names. An unknown subject becomes a user with no username or password.
    pub fn user_or_create(&self, id: &str, now: Timestamp) -> Pending<'_, User> {
        let id = id.to_owned();
        self.db.write(move |tx| async move { find_or_insert(&tx, &id, now).await })
    }

    pub fn user(&self, id: &str) -> Pending<'_, Option<User>> {
        let id = id.to_owned();
        self.db.read(|tx| async move { find(&tx, &id, "").await })
    }

    /// The enabled institution with this id. The id may be any text that an operator has put in an attribute.
    pub async fn institution(&self, id: &str) -> Result<Option<User>> {
        let user = if Invalid::check_id("id", id).is_ok() { self.user(id).await? } else { None };
        Ok(user.filter(|user| user.standing.kind == UserKind::Institution && !user.standing.disabled))
    }

    pub fn user_by_username<'a>(&'a self, username: &'a str) -> Pending<'a, Option<User>> {
        Box::pin(async move { Ok(self.list_users(Some(username), Page { after: None, limit: 1 }).await?.pop()) })
    }

    /// By rising id.
    pub fn list_users(&self, username: Option<&str>, page: Page<String>) -> Pending<'_, Vec<User>> {
        let matching =
            Conditions::default().and("id > ?", page.after).and("username_key = ?", username.map(username_key));
        let sql = select(&format!("{} ORDER BY id", matching.sql()));
        let is_lookup = username.is_some();
        self.db.read(move |tx| async move {
            // To leave an unreadable user out of a lookup would be to say that there is none.
            if is_lookup {
                tx.all(&sql, &matching.params, read_row).await
            } else {
                tx.page(&sql, &matching.params, page.limit, read_row).await
            }
        })
    }

    /// Those whose id, username or address starts with `text`, by rising id. Case matters only in ids.
    pub fn search_users(&self, text: &str, page: Page<String>) -> Pending<'_, Vec<User>> {
        let mut matching = Conditions::default().and("id > ?", page.after);
        let starts =
            [("id", text.trim().to_owned()), ("username_key", username_key(text)), ("email_key", email_key(text))].map(
                |(column, start)| format!("substr({column}, 1, {}) = {}", start.chars().count(), matching.bind(&start)),
            );
        let matching = matching.and_always(format!("({})", starts.join(" OR ")));
        let sql = select(&format!("{} ORDER BY id", matching.sql()));
        self.db.read_bulk(move |tx| async move { tx.page(&sql, &matching.params, page.limit, read_row).await })
    }

    /// Applies `change` under the user's lock; the id stays. A new password ends the user's
    /// browser sign-ins and unused codes, but no session.
    pub async fn update_user<F>(&self, id: &str, now: Timestamp, change: F) -> Result<Option<User>>
    where
        F: FnOnce(&mut User) -> Result<(), Invalid> + Send + 'static,
    {
        self.update_user_boxed(id, now, Box::new(change)).await
    }

    fn update_user_boxed(&self, id: &str, now: Timestamp, change: Change) -> Pending<'_, Option<User>> {
        let (id, notices) = (id.to_owned(), self.notices(now));
        self.db.write(move |tx| async move {
            let Some(before) = find(&tx, &id, "FOR UPDATE").await? else { return Ok(None) };
            let after = apply(&tx, &before, now, change).await?;
            if after.password_hash.is_some() && has_other_password(&before, &after) {
                notices.tell(&tx, &before, AccountChange::Password).await?;
            }
            if emails::key_of(&before) != emails::key_of(&after) {
                notices.tell(&tx, &before, AccountChange::Email).await?;
            }
            Ok(Some(after))
        })
    }

    /// Revokes all that the user holds, and removes the user. False if there was none.
    pub fn delete_user(&self, id: &str, now: Timestamp) -> Pending<'_, bool> {
        let id = id.to_owned();
        self.db.write_bulk(move |tx| async move { delete(&tx, id, now).await })
    }
}

async fn delete(tx: &Tx, id: String, now: Timestamp) -> Result<bool> {
    if tx.execute("DELETE FROM users WHERE id = $1", &params![id]).await? == 0 {
        return Ok(false);
    }
    let all = SessionFilter { subject: Some(id), ..SessionFilter::default() };
    sessions::revoke_matching(tx, &all, EndReason::UserDeleted, now).await?;
    Ok(true)
}

pub(crate) async fn update(tx: &Tx, id: &str, now: Timestamp, change: Change) -> Result<Option<User>> {
    let Some(before) = find(tx, id, "FOR UPDATE").await? else { return Ok(None) };
    apply(tx, &before, now, change).await.map(Some)
}

/// The caller holds the user's lock.
async fn apply(tx: &Tx, before: &User, now: Timestamp, change: Change) -> Result<User> {
    let mut user = before.clone();
    change(&mut user)?;
    user.id = before.id.clone();
    user.validate()?;
    let changed = !user.standing.same_permissions(&before.standing);
    user.standing.permissions_version = before.standing.permissions_version + u64::from(changed);
    if has_other_password(before, &user) {
        user.epoch = Epoch::generate();
        // The guesses were at the old password. Those at the second step stay, or a reset would buy more of them.
        forget_guesses(tx, Guarded::Password, &user.id).await?;
    }
    if user.username != before.username && emails::takes_anothers_address(tx, &user).await? {
        return Err(username_taken(&user));
    }
    let sql = "UPDATE users SET kind = $2, disabled = $3, permissions = $4, permissions_version = $5, epoch = $6,
            created_at = $7, username = $8, username_key = $9, password_hash = $10, role = $11, attributes = $12,
            password_key = $13, member_of = $14, claims = $15, email_key = $16
        WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM users other WHERE other.username_key = $9 AND other.id <> $1)";
    match write_row(tx, sql, &user).await {
        Ok(true) => {}
        // `NOT EXISTS` cannot see a rename that has yet to commit; the unique index does.
        Ok(false) | Err(StoreError::Conflict(_)) => return Err(username_taken(&user)),
        Err(fault) => return Err(fault),
    }
    reviews::note_changes(tx, before, &user).await?;
    sessions::logouts::for_lost_access(tx, &user.id, &before.standing, &user.standing, now).await?;
    if changed || user.standing.disabled != before.standing.disabled {
        feed::publish_for_all_tokens(tx, &FeedEntry::user(&user.id, &user.standing), now).await?;
    }
    Ok(user)
}

fn has_other_password(before: &User, after: &User) -> bool {
    let [old, new] = [before, after].map(|user| user.password_hash.as_ref().map(ExposeSecret::expose_secret));
    old != new || before.password_key != after.password_key
}

pub(crate) async fn find(tx: &Tx, id: &str, lock: &'static str) -> Result<Option<User>> {
    tx.optional(&select(&format!("id = $1 {}", tx.lock(lock))), &params![id], read_row).await
}

/// Holds the user against revocation and deletion until the transaction ends.
pub(crate) async fn find_or_insert(tx: &Tx, id: &str, now: Timestamp) -> Result<User> {
    if let Some(user) = find(tx, id, "FOR SHARE").await? {
        return Ok(user);
    }
    insert(tx, &User::new(id.to_owned(), now)).await?;
    find(tx, id, "FOR SHARE").await?.ok_or_else(|| StoreError::Conflict("the user is being deleted".to_owned()))
}

/// False if the id or the username is taken. A username is also taken if another user has verified it as their address.
pub(crate) async fn insert(tx: &Tx, user: &User) -> Result<bool> {
    user.validate()?;
    if emails::takes_anothers_address(tx, user).await? {
        return Ok(false);
    }
    let sql = "INSERT INTO users (id, kind, disabled, permissions, permissions_version, epoch, created_at,
            username, username_key, password_hash, role, attributes, password_key, member_of, claims, email_key)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16) ON CONFLICT DO NOTHING";
    let inserted = write_row(tx, sql, user).await?;
    if inserted {
        feed::supersede(tx, &FeedEntry::user(&user.id, &user.standing), user.created_at).await?;
    }
    Ok(inserted)
}

async fn write_row(tx: &Tx, sql: &str, user: &User) -> Result<bool> {
    let User { id, username, password_hash, password_key, role, attributes, standing, epoch, created_at } = user;
    let Standing { kind, disabled, permissions, permissions_version, groups, claims } = standing;
    let (groups, claims) = ((!groups.is_empty()).then_some(Json(groups)), (!claims.is_empty()).then_some(Json(claims)));
    let (key, attributes) = (username.as_deref().map(username_key), Json(attributes));
    let email_key = emails::key_of(user);
    let values = params![
        id,
        kind,
        disabled,
        permissions,
        permissions_version,
        epoch,
        created_at,
        username,
        key,
        password_hash,
        role,
        attributes,
        password_key,
        groups,
        claims,
        email_key
    ];
    Ok(tx.execute(sql, &values).await? > 0)
}

pub(crate) fn username_taken(user: &User) -> StoreError {
    StoreError::Conflict(format!("the username {:?} is taken", user.display_name()))
}

/// What [`read_row`] reads, from `users u`.
pub(crate) fn columns() -> String {
    format!(
        "u.id, {STANDING_COLUMNS}, u.epoch, u.created_at, u.username, u.password_hash, u.password_key, u.role, u.attributes"
    )
}

fn select(conditions: &str) -> String {
    format!("SELECT {} FROM users u WHERE {conditions}", columns())
}

pub(crate) fn read_row(row: &mut Row<'_>) -> Result<User> {
    Ok(User {
        id: row.key("users")?,
        standing: read_standing(row)?,
        epoch: row.take()?,
        created_at: row.take()?,
        username: row.nullable()?,
        password_hash: row.nullable()?,
        password_key: row.nullable()?,
        role: row.nullable()?,
        attributes: row.json()?,
    })
}

pub(crate) fn read_standing(row: &mut Row<'_>) -> Result<Standing> {
    Ok(Standing {
        kind: row.take()?,
        disabled: row.take()?,
        permissions: row.nullable()?,
        permissions_version: row.take()?,
        groups: row.nullable_json()?.unwrap_or_default(),
        claims: row.nullable_json()?.unwrap_or_default(),
    })
}
