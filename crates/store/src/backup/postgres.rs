//! Copying PostgreSQL's rows to a SQLite file, and back.

use std::path::Path;
use std::pin::pin;
use std::time::Duration;

use rusqlite::types::Value;
use tokenwheel_core::time::Timestamp;
use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row};

use super::tables::{self, Column, Table};
use super::{BackupError, Result};
use crate::db::{BEGIN_WRITE, direct, migrate};

const ROWS_PER_FETCH: usize = 2000;
const LOCK_ATTEMPTS: u32 = 30;
const NO_TIMEOUTS: &str = "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0";

/// One snapshot, so writers carry on. False if there is no database.
pub(super) async fn copy(client: &Client, to: &Path) -> Result<bool> {
    let version = stored_version(client).await?;
    if version > 0 {
        // The lock comes before the snapshot, which a restore in between would show as empty.
        let names = names(&tables::of_version(version)?);
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
        client.batch_execute(&format!("{begin}; {NO_TIMEOUTS}; LOCK {names} IN ACCESS SHARE MODE")).await?;
        export(client, version, to).await?;
        client.batch_execute("COMMIT").await?;
    }
    Ok(version > 0)
}

/// A transaction that has every table to itself, so no revocation can commit between reading the
/// old rows and writing the new. Running nodes answer 503 until it ends. Dropping it undoes all.
pub(super) struct LockedDatabase {
    client: Client,
    version: i64,
}

impl LockedDatabase {
    pub(super) async fn take(client: Client) -> Result<Self> {
        for _ in 0..LOCK_ATTEMPTS {
            client.batch_execute(&format!("{BEGIN_WRITE}; {NO_TIMEOUTS}; {}", migrate::MIGRATION_LOCK)).await?;
            let version = stored_version(&client).await?;
            if version == 0 {
                return Ok(Self { client, version });
            }
            // Sooner than PostgreSQL looks for deadlocks, so that this gives way and no request fails.
            let names = names(&tables::of_version(version)?);
            let lock = format!("SET LOCAL lock_timeout = 300; LOCK {names}; SET LOCAL lock_timeout = 0");
            let Err(error) = client.batch_execute(&lock).await else { return Ok(Self { client, version }) };
            match error.code() {
                Some(&SqlState::LOCK_NOT_AVAILABLE | &SqlState::T_R_DEADLOCK_DETECTED) => {}
                Some(&SqlState::UNDEFINED_TABLE) => {
                    return Err(BackupError::Failed(
                        "the database lacks a table: restore into an empty one".to_owned(),
                    ));
                }
                _ => return Err(error.into()),
            }
            client.batch_execute("ROLLBACK").await?;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Err(BackupError::Failed("the database is too busy to lock: stop the servers and any backup first".to_owned()))
    }

    /// False if there is no database.
    pub(super) async fn copy(&self, to: &Path) -> Result<bool> {
        if self.version > 0 {
            export(&self.client, self.version, to).await?;
        }
        Ok(self.version > 0)
    }

    pub(super) async fn install(self, finished: &Path, now: Timestamp) -> Result<()> {
        let tables = tables::of_version(migrate::VERSION)?;
        self.client.batch_execute(&migrate::upgrade_script(self.version, true, now)).await?;
        self.client.batch_execute(&format!("TRUNCATE {}", names(&tables))).await?;
        let source = direct::sqlite(finished)?;
        for table in &tables {
            import(&self.client, &source, table).await?;
        }
        Ok(self.client.batch_execute(&format!("ANALYZE {}; COMMIT", names(&tables))).await?)
    }
}

async fn stored_version(client: &Client) -> Result<i64> {
    let number = async |sql: &str| -> Result<i64> {
        Ok(client.query_typed(sql, &[]).await?.first().map(|row| row.try_get(0)).transpose()?.unwrap_or(0))
    };
    let version = match number(migrate::HAS_TABLES_POSTGRES).await? {
        0 => 0,
        _ => number(migrate::STORED_VERSION).await?,
    };
    migrate::check_version(version)?;
    Ok(version)
}

async fn export(client: &Client, version: i64, to: &Path) -> Result<()> {
    let target = direct::sqlite(to)?;
    // The draft is thrown away after any failure, and synced once when it is whole.
    target.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF; BEGIN")?;
    for table in tables::create(&target, version)? {
        let (name, columns, slots) = (&table.name, table.column_list(), vec!["?"; table.columns.len()].join(", "));
        let mut insert = target.prepare(&format!("INSERT INTO {name} ({columns}) VALUES ({slots})"))?;
        client.batch_execute(&format!("DECLARE copied NO SCROLL CURSOR FOR SELECT {columns} FROM {name}")).await?;
        loop {
            let rows = client.query_typed(&format!("FETCH {ROWS_PER_FETCH} FROM copied"), &[]).await?;
            for row in &rows {
                let values = table.columns.iter().enumerate().map(|(index, column)| value(row, index, column));
                insert.execute(rusqlite::params_from_iter(values.collect::<Result<Vec<_>>>()?))?;
            }
            if rows.len() < ROWS_PER_FETCH {
                break;
            }
        }
        client.batch_execute("CLOSE copied").await?;
    }
    Ok(target.execute_batch("COMMIT")?)
}

async fn import(client: &Client, source: &rusqlite::Connection, table: &Table) -> Result<()> {
    let (name, columns) = (&table.name, table.column_list());
    let types = table.columns.iter().map(type_of).collect::<Result<Vec<_>>>()?;
    let sink = client.copy_in(&format!("COPY {name} ({columns}) FROM STDIN BINARY")).await?;
    let mut writer = pin!(BinaryCopyInWriter::new(sink, &types));
    let mut select = source.prepare(&format!("SELECT {columns} FROM {name}"))?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let mut values: Vec<Box<dyn ToSql + Sync>> = Vec::with_capacity(types.len());
        for (index, kind) in types.iter().enumerate() {
            values.push(match *kind {
                Type::INT8 => Box::new(row.get::<_, Option<i64>>(index)?),
                Type::TEXT => Box::new(row.get::<_, Option<String>>(index)?),
                _ => Box::new(row.get::<_, Option<Vec<u8>>>(index)?),
            });
        }
        writer.as_mut().write(&values.iter().map(Box::as_ref).collect::<Vec<_>>()).await?;
    }
    writer.finish().await?;
    Ok(())
}

fn value(row: &Row, index: usize, column: &Column) -> Result<Value> {
    let value = match type_of(column)? {
        Type::INT8 => row.try_get::<_, Option<i64>>(index)?.map(Value::Integer),
        Type::TEXT => row.try_get::<_, Option<String>>(index)?.map(Value::Text),
        _ => row.try_get::<_, Option<Vec<u8>>>(index)?.map(Value::Blob),
    };
    Ok(value.unwrap_or(Value::Null))
}

fn type_of(column: &Column) -> Result<Type> {
    match column.kind.as_str() {
        "BIGINT" => Ok(Type::INT8),
        "TEXT" => Ok(Type::TEXT),
        "BYTEA" => Ok(Type::BYTEA),
        other => Err(BackupError::Failed(format!("the column {} has the unknown type {other}", column.name))),
    }
}

fn names(tables: &[Table]) -> String {
    tables.iter().map(|table| table.name.as_str()).collect::<Vec<_>>().join(", ")
}
