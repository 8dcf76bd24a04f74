//! Tickets: short-lived random secrets that stand for a stored payload. Only a hash is kept.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokenwheel_core::client::Client;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::id::Epoch;
use tokenwheel_core::secret::{self, Digest, ExposeSecret, SecretString};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

use crate::Store;
use crate::db::{Json, Param, Pending, ToParam, UNKNOWN_VALUE, params};
use crate::error::{Result, StoreError};

/// A ticket counts only while its client and user exist, with the epochs that it was issued under.
pub(crate) const NOT_REVOKED: &str = "
    (client_id IS NULL OR client_epoch = (SELECT epoch FROM clients WHERE clients.id = tickets.client_id))
    AND (subject IS NULL OR user_epoch = (SELECT epoch FROM users WHERE users.id = tickets.subject))";

/// The payload of one kind of ticket. It is stored as plain JSON, so it must hold no secret.
///
/// A field that is added later must be an `Option`: a node refuses an unknown field unless it is null.
pub trait TicketKind: Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Starts the secret, such as `tw_code_`, and keeps this kind apart from the others.
    const PREFIX: &'static str;
}

#[derive(Clone, Debug)]
pub struct Ticket<T> {
    pub payload: T,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub spent: bool,
    client: Option<(String, Epoch)>,
    user: Option<(String, Epoch)>,
}

impl<T> Ticket<T> {
    pub fn new(payload: T, now: Timestamp, lifetime_seconds: u32) -> Self {
        Self {
            payload,
            created_at: now,
            expires_at: now.plus_seconds(lifetime_seconds),
            spent: false,
            client: None,
            user: None,
        }
    }

    /// Makes it die when this client is revoked or deleted.
    #[must_use]
    pub fn for_client(self, client: &Client) -> Self {
        Self { client: Some((client.id.clone(), client.epoch)), ..self }
    }

    /// Makes it die when this user is revoked, deleted or given a new password.
    #[must_use]
    pub fn for_user(self, user: &User) -> Self {
        Self { user: Some((user.id.clone(), user.epoch)), ..self }
    }

    fn with_payload<U>(&self, payload: U) -> Ticket<U> {
        let Self { created_at, expires_at, spent, .. } = *self;
        Ticket { payload, created_at, expires_at, spent, client: self.client.clone(), user: self.user.clone() }
    }

    pub fn client_id(&self) -> Option<&str> {
        self.client.as_ref().map(|(id, _)| id.as_str())
    }

    pub fn subject(&self) -> Option<&str> {
        self.user.as_ref().map(|(id, _)| id.as_str())
    }

    /// Whether it was issued to `user` as just read, and not before a revocation since.
    pub fn belongs_to(&self, user: &User) -> bool {
        self.user.as_ref().is_some_and(|(id, epoch)| *id == user.id && *epoch == user.epoch)
    }

    pub fn is_usable(&self, now: Timestamp) -> bool {
        !self.spent && now < self.expires_at
    }
}

impl Store {
    /// Stores the ticket and gives its secret.
    pub async fn issue_ticket<T: TicketKind>(&self, ticket: Ticket<T>) -> Result<SecretString> {
        let secret = secret::generate(T::PREFIX);
        let stored = self.issue_ticket_as(secret.expose_secret(), ticket).await?;
        stored.then_some(secret).ok_or_else(|| StoreError::Conflict("a random secret came up twice".to_owned()))
    }

    /// Stores the ticket under a secret of the caller's, which must be beyond guessing. False if it is taken.
    pub async fn issue_ticket_as<T: TicketKind>(&self, secret: &str, ticket: Ticket<T>) -> Result<bool> {
        self.insert_ticket(T::PREFIX, secret, ticket.with_payload(Json(&ticket.payload).to_param().into_owned())).await
    }

    fn insert_ticket(&self, kind: &'static str, secret: &str, ticket: Ticket<Param<'static>>) -> Pending<'_, bool> {
        let digest = digest_of(secret);
        let write = move |tx: crate::db::Tx| async move {
            let ((client_id, client_epoch), (subject, user_epoch)) = (ticket.client.unzip(), ticket.user.unzip());
            let sql = "INSERT INTO tickets (digest, kind, client_id, client_epoch, subject, user_epoch, created_at, expires_at, payload, spent)
                VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0) ON CONFLICT DO NOTHING";

            let values = params![
                digest,
                kind,
                client_id,
                client_epoch,
                subject,
                user_epoch,
                ticket.created_at,
                ticket.expires_at,
                ticket.payload
            ];
            Ok(tx.execute(sql, &values).await? > 0)
        };
        self.db.write(write)
    }

    /// Gives a usable ticket that names no user to `user`, with a new payload and at least
    /// `seconds_left` to live. Of any number of concurrent calls, one gets true.
    pub async fn assign_ticket<T: TicketKind>(
        &self,
        secret: &str,
        user: &User,
        payload: T,
        now: Timestamp,
        seconds_left: u32,
    ) -> Result<bool> {
        let payload = Json(&payload).to_param().into_owned();
        self.set_ticket_user(T::PREFIX, secret, user, payload, now, now.plus_seconds(seconds_left)).await
    }

    fn set_ticket_user(
        &self,
        kind: &'static str,
        secret: &str,
        user: &User,
        payload: Param<'static>,
        now: Timestamp,
        until: Timestamp,
    ) -> Pending<'_, bool> {
        let (digest, subject, epoch) = (digest_of(secret), user.id.clone(), user.epoch);
        let sql = format!(
            "UPDATE tickets SET subject = $4, user_epoch = $5, payload = $6,
                expires_at = CASE WHEN expires_at < $7 THEN $7 ELSE expires_at END
             WHERE digest = $1 AND kind = $2 AND subject IS NULL AND spent = 0 AND expires_at > $3 AND {NOT_REVOKED}"
        );
        self.db.write(move |tx| async move {
            Ok(tx.execute(&sql, &params![digest, kind, now, subject, epoch, payload, until]).await? > 0)
        })
    }

    /// The ticket, even if it is spent or has lately expired; never a revoked one.
    pub async fn ticket<T: TicketKind>(&self, secret: &str) -> Result<Option<Ticket<T>>> {
        let Some(ticket) = self.find_ticket(T::PREFIX, secret).await? else { return Ok(None) };
        let is_whole =
            |payload: &T| serde_json::to_value(payload).is_ok_and(|read| has_all_fields(&read, &ticket.payload));
        let payload = T::deserialize(&ticket.payload).ok().filter(is_whole);
        Ok(Some(ticket.with_payload(payload.ok_or_else(|| self.unreadable_ticket(secret))?)))
    }

    fn unreadable_ticket(&self, secret: &str) -> StoreError {
        self.db.unreadable.report("tickets", Some(hex(&digest_of(secret).0)), format!("payload {UNKNOWN_VALUE}"))
    }

    fn find_ticket(&self, kind: &'static str, secret: &str) -> Pending<'_, Option<Ticket<Value>>> {
        let digest = digest_of(secret);
        self.db.read(move |tx| async move {
            let sql = format!(
                "SELECT digest, payload, created_at, expires_at, spent, client_id, client_epoch, subject, user_epoch
                     FROM tickets WHERE digest = $1 AND kind = $2 AND {NOT_REVOKED}"
            );

            tx.optional(&sql, &params![digest, kind], |row| {
                row.key::<Digest>("tickets")?;
                Ok(Ticket {
                    payload: row.json()?,
                    created_at: row.take()?,
                    expires_at: row.take()?,
                    spent: row.take()?,
                    client: row.nullable()?.zip(row.nullable()?),
                    user: row.nullable()?.zip(row.nullable()?),
                })
            })
            .await
        })
    }

    /// Spends a usable ticket. Of any number of concurrent calls, one gets true.
    pub async fn spend_ticket<T: TicketKind>(&self, secret: &str, now: Timestamp) -> Result<bool> {
        self.use_up_ticket("UPDATE tickets SET spent = 1", T::PREFIX, secret, now).await
    }

    /// As [`Self::spend_ticket`], but no trace stays. For the kinds that strangers can cause and then finish at will.
    pub async fn remove_ticket<T: TicketKind>(&self, secret: &str, now: Timestamp) -> Result<bool> {
        self.use_up_ticket("DELETE FROM tickets", T::PREFIX, secret, now).await
    }

    /// Gives a ticket another payload.
    pub fn rewrite_ticket<T: TicketKind>(&self, secret: &str, payload: &T) -> Pending<'_, ()> {
        let (digest, payload) = (digest_of(secret), Json(payload).to_param().into_owned());
        let sql = "UPDATE tickets SET payload = $3 WHERE digest = $1 AND kind = $2";
        self.db.write(move |tx| async move { tx.execute(sql, &params![digest, T::PREFIX, payload]).await.map(drop) })
    }

    /// Removes a ticket, usable or not, if it still has the payload that was read.
    pub fn remove_ticket_unless_changed<T: TicketKind>(&self, secret: &str, payload: &T) -> Pending<'_, ()> {
        let (digest, payload) = (digest_of(secret), Json(payload).to_param().into_owned());
        let sql = "DELETE FROM tickets WHERE digest = $1 AND kind = $2 AND payload = $3";
        self.db.write(move |tx| async move { tx.execute(sql, &params![digest, T::PREFIX, payload]).await.map(drop) })
    }

    /// Moves a usable ticket to a new secret, and gives that. The old one is then unknown.
    pub fn replace_ticket_secret(
        &self,
        kind: &'static str,
        secret: &str,
        now: Timestamp,
    ) -> Pending<'_, Option<SecretString>> {
        let (old, new) = (digest_of(secret), secret::generate(kind));
        let sql = format!(
            "UPDATE tickets SET digest = $4 WHERE digest = $1 AND kind = $2 AND spent = 0 AND expires_at > $3 AND {NOT_REVOKED}"
        );
        self.db.write(move |tx| async move {
            let moved = tx.execute(&sql, &params![old, kind, now, digest_of(new.expose_secret())]).await? > 0;
            Ok(moved.then_some(new))
        })
    }

    /// How many usable tickets of this kind there are for a client and a user.
    pub fn count_tickets(
        &self,
        kind: &'static str,
        client_id: &str,
        subject: &str,
        now: Timestamp,
    ) -> Pending<'_, u64> {
        let (client_id, subject) = (client_id.to_owned(), subject.to_owned());
        let sql = "SELECT COUNT(*) FROM tickets
                   WHERE subject = $1 AND client_id = $2 AND kind = $3 AND spent = 0 AND expires_at > $4";
        self.db
            .read(move |tx| async move { tx.one(sql, &params![subject, client_id, kind, now], |row| row.take()).await })
    }

    fn use_up_ticket(
        &self,
        statement: &'static str,
        kind: &'static str,
        secret: &str,
        now: Timestamp,
    ) -> Pending<'_, bool> {
        let digest = digest_of(secret);
        let sql =
            format!("{statement} WHERE digest = $1 AND kind = $2 AND spent = 0 AND expires_at > $3 AND {NOT_REVOKED}");
        self.db.write(move |tx| async move { Ok(tx.execute(&sql, &params![digest, kind, now]).await? > 0) })
    }
}

/// Whether nothing in `stored` was lost in reading it. A field that a newer version set may be a safeguard.
fn has_all_fields(read: &Value, stored: &Value) -> bool {
    match stored {
        Value::Null => true,
        Value::Object(fields) => {
            read.is_object() && fields.iter().all(|(name, value)| has_all_fields(&read[name], value))
        }
        Value::Array(items) => {
            read.is_array() && items.iter().enumerate().all(|(index, item)| has_all_fields(&read[index], item))
        }
        _ => !read.is_null(),
    }
}

/// A ticket has 256 random bits, so a fast hash is enough.
pub(crate) fn digest_of(secret: &str) -> Digest {
    Digest::sha256(secret.as_bytes())
}
