//! Reading the feed in pages, skipping nothing.

use std::fmt;

use serde_json::{Map, Value, json};
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::KeyId;
use tokenwheel_core::time::Timestamp;

use super::{FeedEntry, MARKS_KEPT};
use crate::Store;
use crate::catalog::{self, scopes};
use crate::db::{Pending, Row, Tx, params};
use crate::error::{Result, if_readable};

const CURSOR_VERSION: &str = "1";

/// Differs whenever there is news for a reader, also after a restore.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FeedHead {
    sequence: i64,
    mark: i64,
    catalog_version: i64,
}

/// How far a reader has got, and in which history. The default is the start of any.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FeedCursor {
    /// The feed's end when this cursor was made.
    pub head: FeedHead,
    after: Position,
}

/// The sequence number alone is not enough: a bulk revocation gives all its entries the same one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Position {
    sequence: i64,
    kind: String,
    id: Vec<u8>,
}

pub struct FeedPage {
    /// As stored, so that this node passes on what a newer one wrote. Each with its expiry.
    pub entries: Vec<(Value, Timestamp)>,
    pub next: FeedCursor,
    pub more: bool,
    /// This page is the start of the feed, because there was no cursor from this history.
    pub from_start: bool,
    /// These two are at least as new as the entries.
    pub signing_keys: Vec<KeyId>,
    pub restricted_scopes: Map<String, Value>,
}

struct Listed {
    position: Position,
    expires_at: Timestamp,
    entry: Value,
}

struct Snapshot {
    head: FeedHead,
    knows_cursor: bool,
    listed: Vec<Listed>,
}

impl Store {
    /// One small query.
    pub fn feed_head(&self) -> Pending<'_, FeedHead> {
        self.db.read(|tx| async move { tx.one(&head_query(), &[], read_head).await })
    }

    /// The `jti` of each access token that was revoked by itself, among those whose `jti` is this long.
    pub fn revoked_token_ids(&self, length: u32, now: Timestamp) -> Pending<'_, Vec<String>> {
        let sql = "SELECT id FROM feed WHERE kind = 'token' AND length(id) = CAST($1 AS BIGINT) AND expires_at > $2 ORDER BY id";
        self.db.read_bulk(move |tx| async move {
            let read = |row: &mut Row<'_>| Ok(String::from_utf8_lossy(&row.take::<Vec<u8>>()?).into_owned());
            tx.all(sql, &params![length, now], read).await
        })
    }

    /// Up to `limit` entries that follow `cursor`, in commit order.
    pub fn read_feed(&self, cursor: Option<FeedCursor>, limit: u32) -> Pending<'_, FeedPage> {
        self.db.read(move |tx| async move {
            let resumed = match &cursor {
                Some(cursor) => Some(snapshot(&tx, cursor, limit).await?).filter(|found| found.knows_cursor),
                None => None,
            };
            let from_start = resumed.is_none();
            let Snapshot { head, mut listed, .. } = match resumed {
                Some(found) => found,
                None => snapshot(&tx, &FeedCursor::default(), limit).await?,
            };
            let more = listed.len() > limit as usize;
            listed.truncate(limit as usize);
            let after = match listed.last() {
                Some(last) if more => last.position.clone(),
                _ => Position { sequence: head.sequence + 1, ..Position::default() },
            };
            let signing_keys = catalog::keys::signing_ids(&tx).await?;
            Ok(FeedPage {
                entries: listed.into_iter().map(|listed| (listed.entry, listed.expires_at)).collect(),
                next: FeedCursor { head, after },
                more,
                from_start,
                signing_keys,
                restricted_scopes: scopes::restrictions(&tx).await?,
            })
        })
    }
}

/// One statement, so that the head, the cursor's mark and the entries are from the same moment.
/// It reads one entry past `limit`.
async fn snapshot(tx: &Tx, cursor: &FeedCursor, limit: u32) -> Result<Snapshot> {
    let sql = format!(
        "SELECT head.*, (SELECT mark FROM feed_marks WHERE slot = $1), page.* FROM ({}) head
         LEFT JOIN (SELECT sequence, kind, id, expires_at, detail FROM feed
            WHERE (sequence, kind, id) > ($2, $3, $4) ORDER BY sequence, kind, id LIMIT {}) page ON TRUE
         ORDER BY page.sequence, page.kind, page.id",
        head_query(),
        u64::from(limit) + 1,
    );
    let (slot, after) = (cursor.head.sequence % i64::from(MARKS_KEPT), &cursor.after);
    let rows = tx
        .all(&sql, &params![slot, after.sequence, after.kind, after.id], |row| {
            Ok((read_head(row)?, row.nullable::<i64>()?, read_listed(row)?))
        })
        .await?;
    let missing = || tx.unreadable.report("feed_marks", None, "it is missing".to_owned());
    let &(head, mark, _) = rows.first().ok_or_else(missing)?;
    let listed = rows.into_iter().filter_map(|(.., listed)| listed).collect();
    Ok(Snapshot { head, knows_cursor: mark == Some(cursor.head.mark), listed })
}

fn head_query() -> String {
    format!(
        "SELECT feed_sequence, mark, catalog_version FROM meta JOIN feed_marks ON slot = feed_sequence % {MARKS_KEPT}"
    )
}

fn read_head(row: &mut Row<'_>) -> Result<FeedHead> {
    Ok(FeedHead { sequence: row.take()?, mark: row.take()?, catalog_version: row.take()? })
}

fn read_listed(row: &mut Row<'_>) -> Result<Option<Listed>> {
    let Some(sequence) = row.nullable()? else { return Ok(None) };
    let position = Position { sequence, kind: row.take()?, id: row.key("feed")? };
    let expires_at = row.take()?;
    let entry = match (row.nullable::<String>(), position.id.as_slice().try_into()) {
        // Sessions that were revoked in bulk.
        (Ok(None), Ok(id)) if position.kind == "session" => Ok(json!(FeedEntry::Session { id: SessionId(id) })),
        (detail, _) => detail.and_then(|detail| row.parse_json(&detail.unwrap_or_default())).map(Value::Object),
    };
    // Leaving it out could lose a revocation. While an entry of an unknown type lasts, verifiers ask the server.
    let entry = if_readable(entry)?.unwrap_or_else(|| json!({"type": "unreadable"}));
    Ok(Some(Listed { position, expires_at, entry }))
}

impl FeedCursor {
    /// Takes back what `Display` gave. `None` for anything else, such as a newer version.
    pub fn parse(text: &str) -> Option<Self> {
        let parts: Vec<&str> = text.split('.').collect();
        let [CURSOR_VERSION, sequence, mark, catalog_version, after, kind, id] = parts[..] else { return None };
        let number = |text: &str| text.parse::<i64>().ok();
        Some(Self {
            head: FeedHead {
                sequence: number(sequence)?,
                mark: number(mark)?,
                catalog_version: number(catalog_version)?,
            },
            after: Position { sequence: number(after)?, kind: kind.to_owned(), id: from_base64url(id)? },
        })
    }
}

impl fmt::Display for FeedCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (FeedHead { sequence, mark, catalog_version }, after) = (self.head, &self.after);
        let id = base64url(&after.id);
        write!(f, "{CURSOR_VERSION}.{sequence}.{mark}.{catalog_version}.{}.{}.{id}", after.sequence, after.kind)
    }
}
