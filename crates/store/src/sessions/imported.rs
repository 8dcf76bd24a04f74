//! Another server's refresh tokens. Each is generation 0 of a session, found by a keyed hash.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use tokenwheel_core::branch::Branch;
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::session::Session;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::RefreshToken;
use tokenwheel_core::user::{User, username_key};

use crate::catalog::clients;
use crate::db::{Param, Pending, ToParam, Tx, params};
use crate::error::{Result, StoreError};
use crate::feed::{self, FeedEntry};
use crate::operators::import::{self, Import, ImportOutcome};
use crate::{Catalog, Store, users};

#[derive(Clone, Debug)]
pub struct TokenImport {
    pub client_id: String,
    pub subject: String,
    /// As the client writes it.
    pub scope: String,
    pub sha256: Digest,
    /// The deadline for its first use.
    pub expires_at: Option<Timestamp>,
}

/// Bounds the memory that a batch takes beyond its rows.
const ROWS_PER_WRITE: usize = 500;

/// 128 bits. A short key keeps the index small, which sets the speed of a large import.
type Fingerprint = Vec<u8>;

struct HashedToken {
    token: TokenImport,
    fingerprint: Fingerprint,
    owner: i64,
}

/// A row that is to become a session.
struct Accepted<'a> {
    row: &'a HashedToken,
    client: &'a Client,
    scope: ScopeSet,
}

impl Store {
    /// What `text` stands for, if it was imported. Its session may have ended or gone.
    pub fn imported_token<'a>(
        &'a self,
        keys: &'a Keyring,
        text: &'a str,
        now: Timestamp,
    ) -> Pending<'a, Option<RefreshToken>> {
        Box::pin(async move {
            let fingerprint = fingerprint(keys, Digest::sha256(text.as_bytes()));
            // The session carries the deadline too, but loses it when its client's lifetimes change.
            let sql = "SELECT session_id FROM imported_tokens t WHERE fingerprint = $1 AND NOT EXISTS (
            SELECT 1 FROM sessions s WHERE s.id = t.session_id AND s.refreshes = 0 AND t.expires_at <= $2
                AND (s.idle_expires_at IS NULL OR s.idle_expires_at > $2))";
            let find =
                move |tx: Tx| async move { tx.optional(sql, &params![fingerprint, now], |row| row.take()).await };
            Ok(self.db.read(find).await?.map(|session_id| RefreshToken {
                session_id,
                generation: 0,
                branch: Branch::FIRST,
            }))
        })
    }

    /// Starts a session for each token that was never imported. An unknown subject becomes a user.
    pub fn import_tokens(
        &self,
        import: Import,
        catalog: Arc<Catalog>,
        tokens: Vec<TokenImport>,
    ) -> Pending<'_, Vec<ImportOutcome>> {
        Box::pin(async move {
            let rows: Vec<HashedToken> =
                tokens.into_iter().map(|token| HashedToken::new(&catalog.keys, token)).collect();
            let dry_run = import.dry_run;
            let work = move |tx: Tx| async move { run(&tx, &import, &catalog, &rows).await };
            if dry_run { self.db.read_bulk(work).await } else { self.db.write_bulk(work).await }
        })
    }
}

impl HashedToken {
    fn new(keys: &Keyring, token: TokenImport) -> Self {
        let owner = keys.fingerprint("imported token's owner", &format!("{}\n{}", token.client_id, token.subject));
        let owner = i64::from_be_bytes(std::array::from_fn(|index| owner.0[index]));
        Self { fingerprint: fingerprint(keys, token.sha256), owner, token }
    }
}

fn fingerprint(keys: &Keyring, sha256: Digest) -> Fingerprint {
    keys.fingerprint("imported token", &base64url(sha256.0)).0[..16].to_vec()
}

async fn run(tx: &Tx, import: &Import, catalog: &Catalog, rows: &[HashedToken]) -> Result<Vec<ImportOutcome>> {
    // The shared locks make a revocation of a client or a user wait, and then find these sessions.
    let lock = if import.dry_run { "" } else { "FOR SHARE" };
    let client_ids: BTreeSet<&str> = rows.iter().map(|row| row.token.client_id.as_str()).collect();
    let mut known = HashMap::new();
    for id in client_ids {
        known.extend(clients::find(tx, id, lock).await?.map(|client| (id, client)));
    }
    let fingerprints: BTreeSet<&Fingerprint> = rows.iter().map(|row| &row.fingerprint).collect();
    let keys: Vec<Param<'_>> = fingerprints.into_iter().map(ToParam::to_param).collect();
    let sql = "SELECT fingerprint, owner FROM imported_tokens WHERE fingerprint = ANY($1)";
    let stored: Vec<(Fingerprint, i64)> = tx.all_by_keys(sql, &keys, |row| Ok((row.take()?, row.take()?))).await?;
    let mut owners: HashMap<&Fingerprint, i64> =
        stored.iter().map(|(fingerprint, owner)| (fingerprint, *owner)).collect();

    let usernames = usernames_among_subjects(tx, rows).await?;

    let (mut outcomes, mut accepted) = (Vec::with_capacity(rows.len()), Vec::new());
    for row in rows {
        outcomes.push(match owners.get(&row.fingerprint) {
            Some(owner) if *owner == row.owner => ImportOutcome::Existing,
            Some(_) => ImportOutcome::bad("this token was imported before, for another client or subject"),
            None => match accept(row, known.get(row.token.client_id.as_str())) {
                Err(cause) => ImportOutcome::bad(cause),
                Ok(_) if row.token.expires_at.is_some_and(|at| at <= import.now) => ImportOutcome::Expired,
                Ok(_) if usernames.contains(row.token.subject.as_str()) => ImportOutcome::bad(
                    "subject is a user's username, not their id: give the id, or first import a user who has this one",
                ),
                Ok(new) => {
                    owners.insert(&row.fingerprint, row.owner);
                    accepted.push(new);
                    ImportOutcome::New
                }
            },
        });
    }
    if !import.dry_run && !outcomes.iter().any(ImportOutcome::is_bad) {
        write(tx, catalog, &accepted, import.now).await?;
        import::record(tx, import, "import_tokens", accepted.len()).await?;
    }
    Ok(outcomes)
}

/// Such a subject would become a second user, who is enabled and unrestricted whatever the first one is.
async fn usernames_among_subjects<'a>(tx: &Tx, rows: &'a [HashedToken]) -> Result<BTreeSet<&'a str>> {
    // ASCII needs no normalising, which would slow a large import.
    let key_of = |text: &str| if text.is_ascii() { text.to_ascii_lowercase() } else { username_key(text) };
    let names: Vec<String> = rows.iter().map(|row| key_of(&row.token.subject)).collect();
    let keys: Vec<Param<'_>> = names.iter().map(ToParam::to_param).collect();
    let sql = "SELECT username_key FROM users WHERE username_key = ANY($1)";
    let taken: BTreeSet<String> = tx.all_by_keys(sql, &keys, |row| row.take()).await?.into_iter().collect();

    let matching = rows.iter().zip(&names).filter(|(_, name)| taken.contains(*name));
    let mut subjects: BTreeSet<&str> = matching.map(|(row, _)| row.token.subject.as_str()).collect();
    let keys: Vec<Param<'_>> = subjects.iter().map(|subject| subject.to_param()).collect();
    let ids: Vec<String> = tx.all_by_keys("SELECT id FROM users WHERE id = ANY($1)", &keys, |row| row.take()).await?;
    for id in &ids {
        subjects.remove(id.as_str());
    }
    Ok(subjects)
}

fn accept<'a>(row: &'a HashedToken, client: Option<&'a Client>) -> Result<Accepted<'a>, String> {
    let client = client.ok_or("client_id names no registered client: import or create the clients first")?;
    let settings = &client.settings;
    if !settings.allows(GrantType::RefreshToken) {
        return Err("the client's grant_types do not include refresh_token".to_owned());
    }
    let scope = settings.parse_scope(&row.token.scope).map_err(|cause| cause.0)?;
    if scope.first_outside(&settings.scopes).is_some() {
        let listed = if settings.scopes.is_empty() { "none" } else { settings.scopes.as_str() };
        return Err(format!("scope holds a name that is not among the client's scopes ({listed})"));
    }
    Ok(Accepted { row, client, scope: scope.union(&settings.added_scopes) })
}

/// Rows go in by ascending key, so that no page of an index is visited twice.
async fn write(tx: &Tx, catalog: &Catalog, accepted: &[Accepted<'_>], now: Timestamp) -> Result<()> {
    let mut ids: Vec<SessionId> = accepted.iter().map(|_| SessionId::generate(now)).collect();
    ids.sort_unstable();
    for (accepted, ids) in accepted.chunks(ROWS_PER_WRITE).zip(ids.chunks(ROWS_PER_WRITE)) {
        start_sessions(tx, catalog, accepted, ids, now).await?;
    }
    let mut tokens: Vec<(&HashedToken, SessionId)> = accepted.iter().map(|new| new.row).zip(ids).collect();
    tokens.sort_unstable_by(|(one, _), (other, _)| one.fingerprint.cmp(&other.fingerprint));
    for tokens in tokens.chunks(ROWS_PER_WRITE) {
        let mut rows = Vec::with_capacity(tokens.len());
        for (row, session_id) in tokens {
            rows.push(params![row.fingerprint, *session_id, row.owner, row.token.expires_at]);
        }
        tx.insert_many("imported_tokens", &["fingerprint", "session_id", "owner", "expires_at"], &rows).await?;
    }
    Ok(())
}

async fn start_sessions(
    tx: &Tx,
    catalog: &Catalog,
    accepted: &[Accepted<'_>],
    ids: &[SessionId],
    now: Timestamp,
) -> Result<()> {
    let subjects: BTreeSet<&str> = accepted.iter().map(|new| new.row.token.subject.as_str()).collect();
    let keys: Vec<Param<'_>> = subjects.iter().map(|subject| subject.to_param()).collect();
    let sql =
        format!("SELECT {} FROM users u WHERE id = ANY($1) ORDER BY id {}", users::columns(), tx.lock("FOR SHARE"));
    let found = tx.all_by_keys(&sql, &keys, users::read_row).await?;
    let mut by_id: HashMap<&str, &User> = found.iter().map(|user| (user.id.as_str(), user)).collect();
    let created: Vec<User> =
        subjects.iter().filter(|id| !by_id.contains_key(**id)).map(|id| User::new((*id).to_owned(), now)).collect();
    by_id.extend(created.iter().map(|user| (user.id.as_str(), user)));
    insert_bare_users(tx, &created).await?;

    let mut sessions = Vec::with_capacity(accepted.len());
    for (Accepted { row, client, scope }, id) in accepted.iter().zip(ids) {
        let user = by_id
            .get(row.token.subject.as_str())
            .ok_or_else(|| StoreError::internal("an imported token has no user"))?;
        catalog.check_scopes_readable(scope.as_str(), &client.settings)?;
        let scope = catalog.scopes.permitted(scope, &client.settings, Some(&user.standing));
        let mut session = Session::start(client, user, scope, now);
        session.id = *id;
        session.idle_expires_at = session.idle_expires_at.into_iter().chain(row.token.expires_at).min();
        // It has no access token yet.
        session.access_expires_at = now;
        sessions.push(session);
    }
    insert_sessions(tx, &sessions).await?;
    supersede_deleted_users(tx, &created, now).await
}

async fn insert_bare_users(tx: &Tx, users: &[User]) -> Result<()> {
    let columns = ["id", "kind", "disabled", "permissions_version", "epoch", "created_at", "attributes"];
    let mut rows = Vec::with_capacity(users.len());
    for User { id, standing, epoch, created_at, .. } in users {
        rows.push(params![
            *id,
            standing.kind,
            standing.disabled,
            standing.permissions_version,
            *epoch,
            *created_at,
            *"{}"
        ]);
    }
    tx.insert_many("users", &columns, &rows).await
}

async fn insert_sessions(tx: &Tx, sessions: &[Session]) -> Result<()> {
    let columns = [
        "id",
        "client_id",
        "subject",
        "scope",
        "created_at",
        "generation",
        "seen_generation",
        "attempts",
        "refreshed_at",
        "idle_expires_at",
        "max_expires_at",
        "access_expires_at",
        "permissions_version",
        "refreshes",
        "retries",
        "reuses",
        "events",
    ];
    let mut rows = Vec::with_capacity(sessions.len());
    for session in sessions {
        rows.push(params![
            session.id,
            session.client_id,
            session.subject,
            session.scope,
            session.created_at,
            session.generation,
            session.seen_generation,
            session.attempts,
            session.refreshed_at,
            session.idle_expires_at,
            session.max_expires_at,
            session.access_expires_at,
            session.permissions_version,
            session.counters.refreshes,
            session.counters.retries,
            session.counters.reuses,
            session.counters.events,
        ]);
    }
    tx.insert_many("sessions", &columns, &rows).await
}

/// Verifiers may still hold the feed's entry for a deleted user who had the same id.
async fn supersede_deleted_users(tx: &Tx, users: &[User], now: Timestamp) -> Result<()> {
    let ids = || users.iter().map(|user| user.id.as_bytes());
    let Some((first, last)) = ids().min().zip(ids().max()) else { return Ok(()) };
    let sql = "SELECT id FROM feed WHERE kind = 'user' AND id >= $1 AND id <= $2";
    let listed: Vec<Vec<u8>> = tx.all(sql, &[first.to_param(), last.to_param()], |row| row.take()).await?;
    let listed: BTreeSet<Vec<u8>> = listed.into_iter().collect();
    for user in users {
        if listed.contains(user.id.as_bytes()) {
            feed::publish(tx, &FeedEntry::user(&user.id, &user.standing), now).await?;
        }
    }
    Ok(())
}
