//! Brings a database to this version's schema, in one transaction.

use tokenwheel_core::keys::{KeyError, MasterKey, WrappedKey};
use tokenwheel_core::time::Timestamp;

use crate::catalog::keys;
use crate::db::{Db, Tx};
use crate::error::{OpenError, Result, StoreError};
use crate::{Pending, Store};

struct Migration {
    both: &'static str,
    postgres_only: &'static str,
}

/// Version `n` is the first `n` of these. A released migration never changes.
const MIGRATIONS: &[Migration] = &[
    Migration {
        both: include_str!("../../migrations/0001_schema.sql"),
        postgres_only: include_str!("../../migrations/0001_postgres.sql"),
    },
    Migration { both: include_str!("../../migrations/0002_schema.sql"), postgres_only: "" },
    Migration { both: include_str!("../../migrations/0003_schema.sql"), postgres_only: "" },
    Migration { both: include_str!("../../migrations/0004_schema.sql"), postgres_only: "" },
    Migration { both: include_str!("../../migrations/0005_schema.sql"), postgres_only: "" },
];

pub(crate) const VERSION: i64 = MIGRATIONS.len() as i64;

/// Makes nodes that start together take turns. The number is "tknwheel" in ASCII.
pub(crate) const MIGRATION_LOCK: &str = "SELECT pg_advisory_xact_lock(8388920190039319916)";

pub(crate) const STORED_VERSION: &str = "SELECT COALESCE(MAX(version), 0) FROM schema_migrations";
/// A query of `pg_tables`, since a lookup by name can miss what another node created while this one waited.
pub(crate) const HAS_TABLES_POSTGRES: &str =
    "SELECT COUNT(*) FROM pg_tables WHERE tablename = 'schema_migrations' AND schemaname = current_schema()";
const HAS_TABLES_SQLITE: &str = "SELECT COUNT(*) FROM sqlite_schema WHERE name = 'schema_migrations'";
const VERSIONS_TABLE: &str =
    "CREATE TABLE IF NOT EXISTS schema_migrations (version BIGINT PRIMARY KEY, applied_at BIGINT NOT NULL);";

pub(crate) async fn run(db: &Db, master_key: MasterKey, now: Timestamp) -> Result<(), OpenError> {
    let mut first_keys = None;
    if db.read(|tx| async move { stored_version(&tx).await }).await? == 0 {
        let master_key = master_key.clone();
        first_keys = Some(keys::generate(move || WrappedKey::generate_all(&master_key, now)).await?);
    }
    db.write_bulk(move |tx| async move {
        tx.script(tx.lock(MIGRATION_LOCK)).await?;
        let found = stored_version(&tx).await?;
        if let Err(refusal) = check(&tx, found, &master_key).await {
            return Ok(Err(refusal));
        }
        let script = upgrade_script(found, tx.is_postgres(), now);
        if tx.is_postgres() && (1..VERSION).contains(&found) {
            tx.script(&lock_tables_of(&script)).await?;
        }
        tx.script(&script).await?;
        if found == 0 {
            for key in first_keys.ok_or_else(|| StoreError::Unavailable("it was emptied during start-up".to_owned()))? {
                keys::insert(&tx, &key).await?;
            }
        }
        Ok(Ok(()))
    })
    .await?
}

/// Running nodes lock these tables in every order. So they are taken together, and given back before PostgreSQL would look
/// for a deadlock, after a second, and might end a user's request to break it.
fn lock_tables_of(script: &str) -> String {
    let words: Vec<&str> = script.split(|c: char| !(c.is_ascii_alphanumeric() || c == '_')).collect();
    let named = words.windows(2).filter(|pair| matches!(pair[0], "TABLE" | "ON" | "REFERENCES")).map(|pair| pair[1]);
    format!(
        "DO $$ DECLARE found_table text; give_up timestamptz; BEGIN
           LOOP BEGIN
             give_up := clock_timestamp() + interval '400 ms';
             FOR found_table IN SELECT tablename FROM pg_tables
                 WHERE schemaname = current_schema() AND tablename IN ('{}') ORDER BY random() LOOP
               EXECUTE format('SET LOCAL lock_timeout = %s; LOCK TABLE %I',
                 greatest(1, 1000 * extract(epoch FROM give_up - clock_timestamp()))::int, found_table);
             END LOOP;
             EXIT;
           EXCEPTION WHEN lock_not_available THEN PERFORM pg_sleep(0.5);
           END; END LOOP;
         END $$; SET LOCAL lock_timeout = 0",
        named.collect::<Vec<_>>().join("', '")
    )
}

/// The statements that lead from version `found` to this one.
pub(crate) fn upgrade_script(found: i64, on_postgres: bool, now: Timestamp) -> String {
    let pending = MIGRATIONS.iter().zip(1_i64..).filter(|(_, version)| *version > found);
    let steps = pending.map(|(Migration { both, postgres_only }, version)| {
        let (extra, now) = (if on_postgres { *postgres_only } else { "" }, now.millis());
        format!("{VERSIONS_TABLE}\n{both}\n{extra}\nINSERT INTO schema_migrations VALUES ({version}, {now});")
    });
    steps.collect()
}

/// The statements that make a version's tables on SQLite.
pub(crate) fn schema(version: i64) -> String {
    let applied = MIGRATIONS.iter().zip(1..=version).map(|(migration, _)| migration.both);
    std::iter::once(VERSIONS_TABLE).chain(applied).collect::<Vec<_>>().join("\n")
}

/// 0 for a new database.
pub(crate) async fn stored_version(tx: &Tx) -> Result<i64> {
    let has_tables = if tx.is_postgres() { HAS_TABLES_POSTGRES } else { HAS_TABLES_SQLITE };
    match tx.one(has_tables, &[], |row| row.take()).await? {
        true => tx.one(STORED_VERSION, &[], |row| row.take()).await,
        false => Ok(0),
    }
}

/// [`stored_version`], on a connection outside the store.
pub(crate) fn sqlite_version(connection: &rusqlite::Connection) -> rusqlite::Result<i64> {
    match connection.query_row(HAS_TABLES_SQLITE, [], |row| row.get(0))? {
        true => connection.query_row(STORED_VERSION, [], |row| row.get(0)),
        false => Ok(0),
    }
}

pub(crate) fn check_version(found: i64) -> Result<(), OpenError> {
    if found > VERSION { Err(OpenError::NewerSchema { found, supported: VERSION }) } else { Ok(()) }
}

impl Store {
    /// Whether a newer version has migrated the database since this node started. Only then can its tokens exist.
    pub fn has_newer_schema(&self) -> Pending<'_, bool> {
        self.db.read(|tx| async move { Ok(tx.one(STORED_VERSION, &[], |row| row.take::<i64>()).await? > VERSION) })
    }
}

/// Everything that stops start-up is found here, before anything is written.
async fn check(tx: &Tx, found: i64, master_key: &MasterKey) -> Result<(), OpenError> {
    check_version(found)?;
    if found > 0 {
        let keys = keys::in_use(tx).await?;
        let closed: Vec<_> = keys.iter().filter(|key| master_key.check(key).is_err()).collect();
        if !keys.is_empty() && closed.len() == keys.len() {
            return Err(KeyError::WrongMasterKey.into());
        }
        // A damaged signing key fails alone, and can be withdrawn only through a running node.
        if let Some(key) = closed.iter().find(|key| key.purpose.algorithm().is_none()) {
            let cause = "wrapped does not decrypt, though the master key is right: restore a backup".to_owned();
            return Err(tx.unreadable.report("keys", Some(key.id.to_string()), cause).into());
        }
    }
    Ok(())
}
