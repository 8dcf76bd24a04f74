//! Webhooks and their outbox. An event is queued in the transaction that causes it, so none is lost.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokenwheel_core::id::ordered_id;
use tokenwheel_core::time::Timestamp;

use crate::Store;
use crate::db::{Json, Pending, Row, Tx, params};
use crate::error::Result;

const COLUMNS: &str = "id, url, events, sealed_secret, created_at";
/// An event that cannot be delivered for this long is dropped.
pub(crate) const DELIVERY_SECONDS: u32 = 3 * 24 * 60 * 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WebhookEvent {
    /// A replaced refresh token came back.
    Reuse,
    /// One session, many, or one access token was revoked.
    Revocation,
}

#[derive(Clone, Debug)]
pub struct Webhook {
    pub id: String,
    pub url: String,
    pub events: Vec<WebhookEvent>,
    pub sealed_secret: Vec<u8>,
    pub created_at: Timestamp,
}

#[derive(Clone, Debug, Default)]
pub struct WebhookStatus {
    /// Why the latest attempt failed, if it did.
    pub last_error: Option<String>,
    pub pending: u64,
}

#[derive(Clone, Debug)]
pub struct Delivery {
    pub event_id: String,
    pub body: String,
    /// This one included.
    pub attempts: u32,
}

impl Store {
    pub fn create_webhook(&self, webhook: Webhook) -> Pending<'_, ()> {
        let Webhook { id, url, events, sealed_secret, created_at } = webhook;
        let sql = "INSERT INTO webhooks (id, url, events, sealed_secret, created_at) VALUES ($1, $2, $3, $4, $5)";
        self.db.write(move |tx| async move {
            tx.note_created(&id);
            tx.execute(sql, &params![id, url, Json(&events), sealed_secret, created_at]).await.map(drop)
        })
    }

    /// By id.
    pub fn webhooks(&self) -> Pending<'_, Vec<(Webhook, WebhookStatus)>> {
        let sql = format!(
            "SELECT {COLUMNS}, last_error, (SELECT COUNT(*) FROM webhook_outbox WHERE webhook_id = webhooks.id)
             FROM webhooks ORDER BY id"
        );
        self.db.read(move |tx| async move {
            tx.all_readable(&sql, &[], |row| {
                Ok((read_row(row)?, WebhookStatus { last_error: row.nullable()?, pending: row.take()? }))
            })
            .await
        })
    }

    /// Those with an event to deliver at `now`.
    pub fn due_webhooks(&self, now: Timestamp) -> Pending<'_, Vec<Webhook>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM webhooks
             WHERE (SELECT MIN(due_at) FROM webhook_outbox WHERE webhook_id = webhooks.id) <= $1"
        );
        self.db.read(move |tx| async move { tx.all_readable(&sql, &params![now], read_row).await })
    }

    /// Its queued events go too.
    pub fn delete_webhook(&self, id: &str) -> Pending<'_, bool> {
        let id = id.to_owned();
        self.db.write_bulk(|tx| async move {
            let deleted = tx.execute("DELETE FROM webhooks WHERE id = $1", &params![id]).await? > 0;
            // Mail and logouts have queues there too.
            if deleted {
                tx.execute("DELETE FROM webhook_outbox WHERE webhook_id = $1", &params![id]).await?;
            }
            Ok(deleted)
        })
    }

    /// Takes up to `limit` due events. No other node takes them before `held_until`, and if this
    /// one dies they are due again then.
    pub fn claim_deliveries(
        &self,
        webhook_id: &str,
        limit: u32,
        now: Timestamp,
        held_until: Timestamp,
    ) -> Pending<'_, Vec<Delivery>> {
        let id = webhook_id.to_owned();
        self.db
            .write(move |tx| async move {
                let sql = format!(
                    "UPDATE webhook_outbox SET attempts = attempts + 1, due_at = $3 WHERE webhook_id = $1 AND event_id IN
                        (SELECT event_id FROM webhook_outbox WHERE webhook_id = $1 AND due_at <= $2 ORDER BY due_at LIMIT {limit} {})
                     RETURNING event_id, body, attempts",
                    tx.lock("FOR UPDATE SKIP LOCKED")
                );
                tx.all_readable(&sql, &params![id, now, held_until], |row| Ok(Delivery { event_id: row.key("webhook_outbox")?, body: row.take()?, attempts: row.take()? })).await
            })
    }

    /// Removes a delivered event, or notes why it failed and when to try again.
    pub fn finish_delivery(
        &self,
        webhook_id: &str,
        event_id: &str,
        failure: Option<(String, Timestamp)>,
    ) -> Pending<'_, ()> {
        let (id, event_id) = (webhook_id.to_owned(), event_id.to_owned());
        let (error, retry_at) = failure.unzip();
        self.db.write(move |tx| async move {
            tx.execute("UPDATE webhooks SET last_error = $2 WHERE id = $1", &params![id, error]).await?;
            match retry_at {
                None => {
                    tx.execute(
                        "DELETE FROM webhook_outbox WHERE webhook_id = $1 AND event_id = $2",
                        &params![id, event_id],
                    )
                    .await
                }
                Some(due_at) => {
                    let sql = "UPDATE webhook_outbox SET due_at = $3 WHERE webhook_id = $1 AND event_id = $2";
                    tx.execute(sql, &params![id, event_id, due_at]).await
                }
            }
            .map(drop)
        })
    }
}

fn read_row(row: &mut Row<'_>) -> Result<Webhook> {
    Ok(Webhook {
        id: row.key("webhooks")?,
        url: row.take()?,
        events: row.json()?,
        sealed_secret: row.take()?,
        created_at: row.take()?,
    })
}

/// Queues the event for each webhook that asked for its kind.
pub(crate) async fn announce(tx: &Tx, event: WebhookEvent, data: Value, now: Timestamp) -> Result<()> {
    let body = json!({"type": event, "timestamp": now, "data": data});
    let (id, listed) = (ordered_id(now), format!("%{}%", json!(event)));
    let sql = "INSERT INTO webhook_outbox (event_id, webhook_id, body, attempts, due_at, expires_at)
        SELECT $1, id, $2, 0, $3, $4 FROM webhooks WHERE events LIKE $5";
    tx.execute(sql, &params![id, Json(&body), now, now.plus_seconds(DELIVERY_SECONDS), listed]).await.map(drop)
}
