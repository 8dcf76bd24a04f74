//! Queues back-channel logouts in the outbox, in the transaction that causes them. Each names one session.

use serde::{Deserialize, Serialize};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::id::SessionId;
use tokenwheel_core::keys::SigningAlgorithm;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::Standing;

use super::SessionFilter;
use crate::db::{Conditions, Json, Pending, Tx, params};
use crate::error::{Result, if_readable};
use crate::operators::webhooks::DELIVERY_SECONDS;
use crate::{Store, users};

/// Stands before a client's id to make the name of its queue.
const QUEUE_PREFIX: &str = "logout:";
const USERS_PER_STATEMENT: usize = 500;
/// Finds the rows of `clients` that may have a `backchannel_logout_uri`.
pub(super) const HAS_LOGOUT_URI: &str = r#"settings LIKE '%"backchannel_logout_uri":"%'"#;

/// The body of a queued logout, whose event id is its session's. It lets a deleted client be told.
#[derive(Serialize, Deserialize)]
pub struct LogoutTarget {
    pub uri: String,
    pub algorithm: SigningAlgorithm,
}

impl LogoutTarget {
    pub fn of(client: &ClientSettings) -> Option<Self> {
        Some(Self { uri: client.backchannel_logout_uri.clone()?, algorithm: client.id_token_alg })
    }
}

impl Store {
    /// The queues with a logout to deliver at `now`, each with its client's id.
    pub fn due_logout_queues(&self, now: Timestamp) -> Pending<'_, Vec<(String, String)>> {
        let sql = format!(
            "SELECT DISTINCT webhook_id FROM webhook_outbox WHERE webhook_id LIKE '{QUEUE_PREFIX}%' AND due_at <= $1"
        );
        self.db.read(move |tx| async move {
            let queues: Vec<String> = tx.all(&sql, &params![now], |row| row.take()).await?;
            Ok(queues
                .into_iter()
                .filter_map(|queue| Some((queue.clone(), queue.strip_prefix(QUEUE_PREFIX)?.to_owned())))
                .collect())
        })
    }

    /// The session's user, if the client should by now have no session of theirs at all. Apps that are given a user
    /// end every one, which must not catch another device, or a login since.
    pub fn user_to_log_out(&self, session: SessionId, client: Option<ClientSettings>) -> Pending<'_, Option<String>> {
        let sql = "SELECT subject, (SELECT id FROM sessions other WHERE other.subject = s.subject
                AND other.client_id || '' = s.client_id AND other.revoked_at IS NULL LIMIT 1)
            FROM sessions s WHERE id = $1";
        self.db.read(move |tx| async move {
            let found: Option<(String, bool)> = tx
                .optional(sql, &params![session], |row| Ok((row.take()?, row.nullable::<SessionId>()?.is_some())))
                .await?;
            let Some((subject, true)) = found else { return Ok(found.map(|(subject, _)| subject)) };
            let user = if_readable(users::find(&tx, &subject, "").await)?.flatten();
            Ok(user.zip(client).is_some_and(|(user, client)| !may_use(&user.standing, &client)).then_some(subject))
        })
    }
}

/// How many users one cause logs out. Those of a single user go ahead of any backlog.
#[derive(Clone, Copy)]
pub(super) enum Reach {
    OneUser,
    Many,
}

/// For the sessions that `matching` gives, which were revoked just now.
pub(super) async fn for_revoked(
    tx: &Tx,
    reach: Reach,
    matching: impl Fn() -> Conditions,
    now: Timestamp,
) -> Result<()> {
    queue(tx, "", reach, || matching().and("revoked_at = ?", Some(now)), |_| true, now).await
}

/// For a user who has been disabled, or has left an app's groups. Their sessions stay, and work again if that is undone.
pub(crate) async fn for_lost_access(
    tx: &Tx,
    subject: &str,
    before: &Standing,
    after: &Standing,
    now: Timestamp,
) -> Result<()> {
    if before.disabled == after.disabled && before.groups == after.groups {
        return Ok(());
    }
    let theirs = SessionFilter { subject: Some(subject.to_owned()), ..SessionFilter::default() };
    let is_lost = |client: &ClientSettings| may_use(before, client) && !may_use(after, client);
    queue(tx, "", Reach::OneUser, || theirs.conditions().and_always("revoked_at IS NULL"), is_lost, now).await
}

/// For a client whose `allowed_groups` have changed.
pub(crate) async fn for_closed_client(
    tx: &Tx,
    id: &str,
    before: &ClientSettings,
    after: &ClientSettings,
    now: Timestamp,
) -> Result<()> {
    let Some(target) = LogoutTarget::of(after).filter(|_| before.allowed_groups != after.allowed_groups) else {
        return Ok(());
    };
    let sql = format!(
        "SELECT u.id, {} FROM users u WHERE id IN (SELECT subject FROM sessions WHERE client_id = $1 AND revoked_at IS NULL)",
        users::STANDING_COLUMNS
    );
    let holders: Vec<(String, Standing)> =
        tx.all_readable(&sql, &params![id], |row| Ok((row.key("users")?, users::read_standing(row)?))).await?;
    let shut_out: Vec<_> =
        holders.into_iter().filter(|(_, user)| may_use(user, before) && !may_use(user, after)).collect();
    for users in shut_out.chunks(USERS_PER_STATEMENT) {
        let mut theirs = Conditions::default();
        let subjects: Vec<String> = users.iter().map(|(subject, _)| theirs.bind(subject)).collect();
        let clause = format!("subject IN ({}) AND revoked_at IS NULL", subjects.join(", "));
        insert(tx, "", Reach::Many, id, &target, theirs.and_always(clause), now).await?;
    }
    Ok(())
}

fn may_use(user: &Standing, client: &ClientSettings) -> bool {
    !user.disabled && client.admits(user)
}

/// For a restore: the sessions of the database that it replaces, `later`, which the backup lacks.
pub(crate) async fn for_lost(tx: &Tx, now: Timestamp) -> Result<()> {
    let lost = || Conditions::default().and_always("revoked_at IS NULL AND id NOT IN (SELECT id FROM main.sessions)");
    queue(tx, "later.", Reach::Many, lost, |_| true, now).await
}

/// `schema` stands before the names of the tables to read.
async fn queue(
    tx: &Tx,
    schema: &str,
    reach: Reach,
    matching: impl Fn() -> Conditions,
    is_told: impl Fn(&ClientSettings) -> bool,
    now: Timestamp,
) -> Result<()> {
    let sessions = matching();
    let sql = format!(
        "SELECT id, settings FROM {schema}clients WHERE id IN (SELECT client_id FROM {schema}sessions WHERE {}) AND {HAS_LOGOUT_URI}",
        sessions.sql()
    );
    let clients: Vec<(String, ClientSettings)> =
        tx.all_readable(&sql, &sessions.params, |row| Ok((row.key("clients")?, row.json()?))).await?;
    for (id, settings) in clients {
        if let Some(target) = LogoutTarget::of(&settings).filter(|_| is_told(&settings)) {
            insert(tx, schema, reach, &id, &target, matching(), now).await?;
        }
    }
    Ok(())
}

async fn insert(
    tx: &Tx,
    schema: &str,
    reach: Reach,
    client_id: &str,
    target: &LogoutTarget,
    sessions: Conditions,
    now: Timestamp,
) -> Result<()> {
    // The expression keeps SQLite on the index that the caller's conditions choose.
    let mut sessions = sessions.and("client_id || '' = ?", Some(client_id));
    let sql = format!(
        "INSERT INTO webhook_outbox (event_id, webhook_id, body, attempts, due_at, expires_at)
         SELECT {}, {}, {}, 0, {}, {} FROM {schema}sessions WHERE {} ON CONFLICT DO NOTHING",
        if tx.is_postgres() { "encode(id, 'hex')" } else { "lower(hex(id))" },
        sessions.bind(&format!("{QUEUE_PREFIX}{client_id}")),
        sessions.bind(&Json(target)),
        sessions.bind(&match reach {
            Reach::OneUser => Timestamp::default(),
            Reach::Many => now,
        }),
        sessions.bind(&now.plus_seconds(DELIVERY_SECONDS)),
        sessions.sql(),
    );
    tx.execute(&sql, &sessions.params).await.map(drop)
}
