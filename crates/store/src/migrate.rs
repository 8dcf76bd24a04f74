//! Brings a database to this version's schema, in one transaction.

use tokenwheel_core::keys::{MasterKey, WrappedKey};
use tokenwheel_core::time::Timestamp;

use crate::catalog::stored_keys;
use crate::db::{Db, Tx, params};
use crate::error::{OpenError, Result};

struct Migration {
    both: &'static str,
    postgres_only: &'static str,
}

/// Version `n` is the first `n` of these. A released migration never changes.
const MIGRATIONS: &[Migration] = &[Migration {
    both: include_str!("../migrations/0001_schema.sql"),
    postgres_only: include_str!("../migrations/0001_postgres.sql"),
}];

/// Makes nodes that start together take turns. The number is "tknwheel" in ASCII.
const TAKE_TURNS: &str = "SELECT pg_advisory_xact_lock(8388920190039319916)";

pub(crate) async fn run(db: &Db, master_key: MasterKey, now: Timestamp) -> Result<(), OpenError> {
    db.write_bulk(move |tx| async move {
        tx.script(tx.lock(TAKE_TURNS)).await?;
        let found = stored_version(&tx).await?;
        if let Err(refusal) = check(&tx, found, &master_key).await {
            return Ok(Err(refusal));
        }
        for (migration, version) in MIGRATIONS.iter().zip(1_i64..).filter(|(_, version)| *version > found) {
            tx.script(migration.both).await?;
            if matches!(tx, Tx::Postgres(_)) {
                tx.script(migration.postgres_only).await?;
            }
            tx.execute("INSERT INTO schema_migrations VALUES ($1, $2)", &params![version, now]).await?;
        }
        if found == 0 {
            for key in WrappedKey::generate_all(&master_key)? {
                let sql = "INSERT INTO keys (id, purpose, wrapped, created_at) VALUES ($1, $2, $3, $4)";
                tx.execute(sql, &params![key.id, key.purpose, key.wrapped, now]).await?;
            }
        }
        Ok(Ok(()))
    })
    .await?
}

/// 0 for a new database.
async fn stored_version(tx: &Tx) -> Result<i64> {
    tx.script("CREATE TABLE IF NOT EXISTS schema_migrations (version BIGINT PRIMARY KEY, applied_at BIGINT NOT NULL)")
        .await?;
    tx.one("SELECT COALESCE(MAX(version), 0) FROM schema_migrations", &[], |row| row.take()).await
}

/// Everything that stops start-up is found here, before anything is written.
async fn check(tx: &Tx, found: i64, master_key: &MasterKey) -> Result<(), OpenError> {
    let supported = MIGRATIONS.len() as i64;
    if found > supported {
        return Err(OpenError::NewerSchema { found, supported });
    }
    if found > 0 {
        stored_keys(tx).await?.iter().try_for_each(|key| master_key.check(key))?;
    }
    Ok(())
}
