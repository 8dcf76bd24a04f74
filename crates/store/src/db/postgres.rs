//! PostgreSQL: a pool of connections. No statement is named and no setting outlives its
//! transaction, so a transaction-mode pooler can stand in between.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{Manager, Object, Pool, PoolError};
use tokio::time::{Instant, timeout_at};
use tokio_postgres::types::{ToSql, Type};

use super::tx::{ReadRow, Tx};
use super::{Param, Row, Work, postgres_url};
use crate::error::{OpenError, Result, StoreError};

const CONNECTIONS: usize = 16;

#[derive(Clone)]
pub(crate) struct Postgres(Pool);

impl Postgres {
    pub(super) async fn connect(url: &str) -> Result<Self, OpenError> {
        let (config, tls) = postgres_url::parse(url)
            .map_err(|cause| OpenError::Connect(format!("the database URL is wrong: {cause}")))?;
        let pool = Pool::builder(Manager::new(config, tls)).max_size(CONNECTIONS).build();
        let postgres = Self(pool.map_err(|error| OpenError::Connect(error.to_string()))?);

        let setting = |tx: Tx| async move {
            tx.one("SELECT current_setting('synchronous_commit')", &[], |row| row.take::<String>()).await
        };
        let refuse =
            |cause: &str| OpenError::Connect(format!("cannot use PostgreSQL{}: {cause}", postgres_url::describe(url)));
        match postgres.read(Duration::from_secs(10), setting).await {
            Ok(setting) if setting == "off" => {
                Err(refuse("synchronous_commit is off, so a crash could undo an answered revocation"))
            }
            Ok(_) => Ok(postgres),
            Err(StoreError::Unavailable(cause)) => Err(refuse(&cause)),
            Err(other) => Err(other.into()),
        }
    }

    pub(super) async fn write<T: Send + 'static>(&self, limit: Duration, work: impl Work<T>) -> Result<T> {
        // The timeouts free this transaction's locks if this node freezes or gives up.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = {0}; \
             SET LOCAL idle_in_transaction_session_timeout = {0}",
            limit.as_millis()
        );
        self.run(limit, move |connection| async move {
            connection.script(&begin).await?;
            let result = work(Tx::Postgres(connection.clone())).await;
            let ended = connection.script(if result.is_ok() { "COMMIT" } else { "ROLLBACK" }).await;
            result.and_then(|value| ended.map(|()| value))
        })
        .await
    }

    pub(super) async fn read<T: Send + 'static>(&self, limit: Duration, work: impl Work<T>) -> Result<T> {
        self.run(limit, move |connection| work(Tx::Postgres(connection))).await
    }

    pub(super) fn close(&self) {
        self.0.close();
    }

    /// Runs in a task of its own, so that a dropped caller never leaves a transaction open.
    async fn run<T, F>(
        &self,
        limit: Duration,
        use_connection: impl FnOnce(Connection) -> F + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        let pool = self.0.clone();
        let deadline = Instant::now() + limit;
        let too_slow = move |_| StoreError::Unavailable(format!("no answer within {} s", limit.as_secs()));
        let task = tokio::spawn(async move {
            let pooled = timeout_at(deadline, pool.get()).await.map_err(too_slow)?.map_err(|error| match error {
                PoolError::Backend(error) => StoreError::from(error),
                other => StoreError::unavailable(&other),
            })?;
            let mut lease = Lease { connection: Some(Arc::new(pooled)), reusable: false };
            let connection = Connection(lease.connection.clone().ok_or_else(StoreError::closed)?);
            let result = timeout_at(deadline, use_connection(connection)).await.map_err(too_slow)?;
            lease.reusable = !matches!(result, Err(StoreError::Unavailable(_)));
            result
        });
        task.await.map_err(|error| StoreError::unavailable(&error))?
    }
}

/// Closes a connection whose state is unknown instead of returning it to the pool.
struct Lease {
    connection: Option<Arc<Object>>,
    reusable: bool,
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.reusable {
            drop(self.connection.take().and_then(Arc::into_inner).map(Object::take));
        }
    }
}

#[derive(Clone)]
pub(crate) struct Connection(Arc<Object>);

type Typed<'a> = (Box<dyn ToSql + Send + Sync + 'a>, Type);

impl Connection {
    pub(super) async fn script(&self, sql: &str) -> Result<()> {
        Ok(self.0.batch_execute(sql).await?)
    }

    pub(super) async fn execute(&self, sql: &str, params: &[Param<'_>]) -> Result<u64> {
        let params: Vec<Typed<'_>> = params.iter().map(scalar).collect();
        Ok(self.0.execute_typed(sql, &borrowed(&params)).await?)
    }

    pub(super) async fn query<T>(&self, sql: &str, params: &[Param<'_>], read: ReadRow<T>) -> Result<Vec<T>> {
        self.query_typed(sql, params.iter().map(scalar).collect(), read).await
    }

    pub(super) async fn query_by_keys<T>(&self, sql: &str, keys: &[Param<'_>], read: ReadRow<T>) -> Result<Vec<T>> {
        self.query_typed(sql, vec![array(keys.iter())], read).await
    }

    pub(super) async fn update_many<const N: usize>(
        &self,
        table: &str,
        columns: &[&str; N],
        rows: &[[Param<'_>; N]],
    ) -> Result<()> {
        let assignments: Vec<String> = columns[1..].iter().map(|column| format!("{column} = new.{column}")).collect();
        let placeholders: Vec<String> = (1..=N).map(|number| format!("${number}")).collect();
        let sql = format!(
            "UPDATE {table} SET {} FROM unnest({}) AS new ({}) WHERE {table}.{key} = new.{key}",
            assignments.join(", "),
            placeholders.join(", "),
            columns.join(", "),
            key = columns[0],
        );
        self.execute_by_columns(&sql, rows).await
    }

    /// Each parameter of `sql` is an array that holds one column of `rows`.
    pub(super) async fn execute_by_columns<const N: usize>(&self, sql: &str, rows: &[[Param<'_>; N]]) -> Result<()> {
        let arrays: Vec<Typed<'_>> = (0..N).map(|column| array(rows.iter().map(move |row| &row[column]))).collect();
        self.0.execute_typed(sql, &borrowed(&arrays)).await?;
        Ok(())
    }

    async fn query_typed<T>(&self, sql: &str, params: Vec<Typed<'_>>, read: ReadRow<T>) -> Result<Vec<T>> {
        let rows = self.0.query_typed(sql, &borrowed(&params)).await?;
        rows.iter().map(|row| read(&mut Row::postgres(row))).collect()
    }
}

fn borrowed<'a>(params: &'a [Typed<'_>]) -> Vec<(&'a (dyn ToSql + Sync), Type)> {
    params.iter().map(|(value, kind)| (value.as_ref() as &(dyn ToSql + Sync), kind.clone())).collect()
}

fn scalar<'a>(param: &'a Param<'_>) -> Typed<'a> {
    match param {
        Param::Int(_) => (Box::new(int(param)), Type::INT8),
        Param::Text(_) => (Box::new(text(param)), Type::TEXT),
        Param::Bytes(_) => (Box::new(bytes(param)), Type::BYTEA),
    }
}

fn array<'a>(params: impl Iterator<Item = &'a Param<'a>>) -> Typed<'a> {
    let mut params = params.peekable();
    match params.peek() {
        Some(Param::Text(_)) => (Box::new(params.map(text).collect::<Vec<_>>()), Type::TEXT_ARRAY),
        Some(Param::Bytes(_)) => (Box::new(params.map(bytes).collect::<Vec<_>>()), Type::BYTEA_ARRAY),
        _ => (Box::new(params.map(int).collect::<Vec<_>>()), Type::INT8_ARRAY),
    }
}

fn int(param: &Param<'_>) -> Option<i64> {
    if let Param::Int(number) = param { *number } else { None }
}

fn bytes<'a>(param: &'a Param<'_>) -> Option<&'a [u8]> {
    if let Param::Bytes(bytes) = param { bytes.as_deref() } else { None }
}

/// PostgreSQL fails on a NUL. No stored text holds a control character, so searching for
/// another one finds the same nothing that SQLite does.
fn text<'a>(param: &'a Param<'_>) -> Option<Cow<'a, str>> {
    let Param::Text(Some(text)) = param else { return None };
    Some(if text.contains('\0') { text.replace('\0', "\u{1}").into() } else { Cow::Borrowed(text) })
}
