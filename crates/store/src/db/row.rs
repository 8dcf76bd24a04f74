//! Reads a row's columns, and names the row if that fails.

use serde::de::DeserializeOwned;
use tokenwheel_core::encoding::hex;

use super::unreadable::{UNKNOWN_VALUE, UnreadableLog};
use crate::error::{Result, StoreError};

pub(crate) trait FromColumn: Sized {
    /// `None` for a null.
    fn from_column(row: &mut Row<'_>) -> Result<Option<Self>>;
}

/// Gives a row's columns from left to right.
pub(crate) struct Row<'a> {
    source: Source<'a>,
    next: usize,
    /// The table that is being read, and the column that holds its key.
    key: Option<(&'static str, usize)>,
    sql: &'a str,
    log: &'a UnreadableLog,
}

#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Sqlite(&'a rusqlite::Row<'a>),
    Postgres(&'a tokio_postgres::Row),
}

impl<'a> Row<'a> {
    pub(super) fn new(source: Source<'a>, sql: &'a str, log: &'a UnreadableLog) -> Self {
        Self { source, next: 0, key: None, sql, log }
    }

    /// Takes the key of a row of `table`. Errors in the columns that follow name that row.
    pub(crate) fn key<T: FromColumn>(&mut self, table: &'static str) -> Result<T> {
        self.joined_key(table)?.ok_or_else(|| self.unreadable("is null"))
    }

    /// As [`Self::key`], for an outer join. `None` if it found no row.
    pub(crate) fn joined_key<T: FromColumn>(&mut self, table: &'static str) -> Result<Option<T>> {
        self.key = Some((table, self.next));
        self.nullable()
    }

    pub(crate) fn take<T: FromColumn>(&mut self) -> Result<T> {
        self.nullable()?.ok_or_else(|| self.unreadable("is null"))
    }

    pub(crate) fn nullable<T: FromColumn>(&mut self) -> Result<Option<T>> {
        T::from_column(self)
    }

    pub(crate) fn nullable_json<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        self.nullable::<String>()?.map(|json| self.parse_json(&json)).transpose()
    }

    pub(crate) fn json<T: DeserializeOwned>(&mut self) -> Result<T> {
        let text: String = self.take()?;
        self.parse_json(&text)
    }

    /// For the text of the column that was taken last.
    pub(crate) fn parse_json<T: DeserializeOwned>(&self, text: &str) -> Result<T> {
        // The parser's own message can quote the row.
        serde_json::from_str(text)
            .map_err(|error| self.unreadable(if error.is_data() { UNKNOWN_VALUE } else { "is not JSON" }))
    }

    /// The error for a fault in the column that was taken last.
    pub(crate) fn unreadable(&self, fault: &str) -> StoreError {
        let column = self.source.column_name(self.next.saturating_sub(1)).unwrap_or("a column");
        let id = self.key.and_then(|(_, index)| {
            self.source.get(index).flatten().or_else(|| self.source.get::<Vec<u8>>(index)?.map(|bytes| hex(&bytes)))
        });
        let table = self.key.map_or_else(|| first_table(self.sql), |(table, _)| table);
        self.log.report(table, id, format!("{column} {fault}"))
    }

    pub(super) fn raw<T: Column>(&mut self) -> Result<Option<T>> {
        self.next += 1;
        self.source.get(self.next - 1).ok_or_else(|| match self.source.column_name(self.next - 1) {
            Some(_) => self.unreadable("has the wrong type"),
            None => StoreError::internal("a query selects too few columns"),
        })
    }
}

pub(super) trait Column: rusqlite::types::FromSql + tokio_postgres::types::FromSqlOwned {}

impl<T: rusqlite::types::FromSql + tokio_postgres::types::FromSqlOwned> Column for T {}

impl Source<'_> {
    /// `None` if it has another type, and `Some(None)` for a null.
    fn get<T: Column>(self, index: usize) -> Option<Option<T>> {
        match self {
            Self::Sqlite(row) => row.get(index).ok(),
            Self::Postgres(row) => row.try_get(index).ok(),
        }
    }

    fn column_name(&self, index: usize) -> Option<&str> {
        match self {
            Self::Sqlite(row) => row.as_ref().column_name(index).ok(),
            Self::Postgres(row) => row.columns().get(index).map(tokio_postgres::Column::name),
        }
    }
}

/// For an error in a query that selects no key.
pub(super) fn first_table(sql: &str) -> &str {
    let mut words = sql.split_whitespace().skip_while(|word| !matches!(*word, "FROM" | "INTO" | "UPDATE"));
    words.nth(1).unwrap_or_default().trim_end_matches(')')
}
