//! Sessions: starting, refreshing, looking up and revoking them.

mod apps;
mod exchanges;
mod imported;
mod keyed;
pub(crate) mod logouts;
mod lookup;
mod notices;
mod refresh;
mod revoke;
mod row;
mod start;
pub(crate) mod sweep;

use std::sync::Arc;

use tokenwheel_core::access::TokenState;
use tokenwheel_core::audience::Audience;
use tokenwheel_core::client::{Client, ClientSettings};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::KeyState;
use tokenwheel_core::time::Timestamp;

pub(crate) use self::exchanges::doubt_exchanged_tokens;
pub use self::imported::TokenImport;
pub use self::keyed::KeyedLogin;
pub use self::refresh::{Refresh, Refreshed};
pub(crate) use self::revoke::revoke_matching;
pub use self::start::{SessionStart, StartRefusal, Started};
use crate::catalog::CatalogCache;
use crate::db::batch::Batcher;
use crate::db::{Conditions, Db, Json, ToParam, Tx, params};
use crate::error::Result;

/// The session has not ended by the time `?`. It mirrors `Session::ending`.
pub(crate) const LIVE: &str = "revoked_at IS NULL AND (idle_expires_at IS NULL OR idle_expires_at > ?)
    AND (max_expires_at IS NULL OR max_expires_at > ?)";

/// The session's refresh token is from a key in the state `?`. A retired key also counts if the token before is from it,
/// since the reply may have been lost. Some sessions have no token of ours: an unused import, one that signs its requests,
/// and one whose client gets no refresh tokens.
const TOKEN_KEY_IS: &str = "EXISTS (SELECT 1 FROM keys k WHERE k.purpose = 'refresh_token' AND k.state = ?
        AND (k.id = token_key OR token_key IS NULL
            OR k.state = 'retired' AND (k.id = presented_key OR presented_key IS NULL)))
    AND NOT (generation = 0 AND id IN (SELECT session_id FROM imported_tokens))
    AND id NOT IN (SELECT session_id FROM session_keys)
    AND client_id IN (SELECT id FROM clients WHERE settings LIKE '%\"refresh_token\"%')";

/// Sessions that match every field that is set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SessionFilter {
    pub client_id: Option<String>,
    pub subject: Option<String>,
    pub session_id: Option<SessionId>,
    pub created_after: Option<Timestamp>,
    pub created_before: Option<Timestamp>,
    /// The state of the key that made their current refresh token.
    pub token_key: Option<KeyState>,
    /// See `Terms::upstream_login`.
    pub upstream_login: Option<String>,
}

impl SessionFilter {
    /// The part that tickets share with sessions.
    fn by_owner_and_age(&self) -> Conditions {
        // A user has far fewer rows than a client. The expression keeps SQLite off the client's index.
        let of_client = if self.subject.is_some() { "client_id || '' = ?" } else { "client_id = ?" };
        Conditions::default()
            .and(of_client, self.client_id.as_ref())
            .and("subject = ?", self.subject.as_ref())
            .and("created_at > ?", self.created_after)
            .and("created_at < ?", self.created_before)
    }

    fn conditions(&self) -> Conditions {
        // Ids sort by age, so the primary key serves a search by time.
        self.by_owner_and_age()
            .and(TOKEN_KEY_IS, self.token_key)
            .and("upstream_login = ?", self.upstream_login.as_ref())
            .and("id = ?", self.session_id)
            .and("id >= ?", self.created_after.map(SessionId::lowest_at))
            .and("id < ?", self.created_before.map(SessionId::lowest_at))
    }
}

/// The queues of the two operations that run on every request.
pub(crate) struct Batches {
    /// A session always takes the same lane, so lanes never wait for each other's locks.
    refresh_lanes: Vec<Batcher<Refresh, Result<Option<Refreshed>>>>,
    lookups: Batcher<lookup::Lookup, Result<TokenState>>,
}

impl Batches {
    pub(crate) fn new(db: &Db, catalog: &Arc<CatalogCache>) -> Self {
        let lane = |_| {
            let (db, catalog) = (db.clone(), catalog.clone());
            Batcher::spawn(move |calls| refresh::run_batch(db.clone(), catalog.latest(), calls))
        };
        // A second lane halves each batch, which on one core costs more than it gains.
        let one_core = || std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
        let refresh_lanes = (0..if db.is_shared() && !one_core() { 2 } else { 1 }).map(lane).collect();
        let db = db.clone();
        Self { refresh_lanes, lookups: Batcher::spawn(move |calls| lookup::run_batch(db.clone(), calls)) }
    }
}

/// Recomputes the deadlines of a client's live sessions from its settings.
pub(crate) async fn apply_lifetimes(tx: &Tx, client: &Client, now: Timestamp) -> Result<()> {
    let [idle, max] = [client.settings.refresh_idle_ttl, client.settings.refresh_max_ttl]
        .map(|ttl| ttl.map(|ttl| i64::from(ttl) * 1000));
    let sql = format!(
        "UPDATE sessions SET idle_expires_at = refreshed_at + $1, max_expires_at = created_at + $2
         WHERE id IN (SELECT id FROM sessions WHERE client_id = $3 AND {} {})",
        LIVE.replace('?', "$4"),
        tx.lock("ORDER BY id FOR NO KEY UPDATE")
    );
    tx.execute(&sql, &params![idle, max, client.id, now]).await.map(drop)
}

/// If a client gets another audience, notes on its live sessions which it had so far.
pub(crate) async fn pin_audiences(
    tx: &Tx,
    before: &Client,
    after: &ClientSettings,
    issuer: &str,
    now: Timestamp,
) -> Result<()> {
    let had = &before.settings.audiences;
    if after.sessions_gain_audiences || after.audiences.iter().all(|name| had.contains(name)) {
        return Ok(());
    }
    // A session whose own were all replaced has been following the client's.
    let sql = "SELECT DISTINCT audiences FROM sessions WHERE client_id = $1 AND audiences IS NOT NULL";
    let mut outdated: Vec<String> = tx.all(sql, &params![before.id], |row| row.take()).await?;
    outdated.retain(|noted| {
        let kept = |noted: Vec<String>| Audience::of_client(&before.settings, issuer).kept_of(&noted, issuer);
        serde_json::from_str(noted).is_ok_and(|noted| kept(noted).is_none())
    });
    let or_outdated: String = (0..outdated.len()).map(|index| format!(" OR audiences = ${}", index + 4)).collect();
    let sql = format!(
        "UPDATE sessions SET audiences = $1
         WHERE id IN (SELECT id FROM sessions WHERE client_id = $2 AND (audiences IS NULL{or_outdated}) AND {} {})",
        LIVE.replace('?', "$3"),
        tx.lock("ORDER BY id FOR NO KEY UPDATE")
    );
    let had = Json(had);
    let values: Vec<_> =
        params![had, before.id, now].into_iter().chain(outdated.iter().map(ToParam::to_param)).collect();
    tx.execute(&sql, &values).await.map(drop)
}
