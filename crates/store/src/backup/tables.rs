//! The tables as the migrations made them, so that no list of them has to be kept.

use rusqlite::Connection;

use super::Result;
use crate::db::migrate;

pub(super) struct Table {
    pub(super) name: String,
    pub(super) columns: Vec<Column>,
}

pub(super) struct Column {
    pub(super) name: String,
    /// `BIGINT`, `TEXT` or `BYTEA`.
    pub(super) kind: String,
    pub(super) in_key: bool,
}

impl Table {
    pub(super) fn column_list(&self) -> String {
        self.columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
    }
}

/// Creates the tables of a schema version, with no rows, and lists them. Each comes after those that
/// it refers to. Names in SQL come only from here, and so never from a file.
pub(super) fn create(connection: &Connection, version: i64) -> Result<Vec<Table>> {
    connection.execute_batch(&migrate::schema(version))?;
    let mut list = connection
        .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite_%' ORDER BY rowid")?;
    let mut describe =
        connection.prepare("SELECT name, upper(type), pk > 0 FROM pragma_table_info(?1) ORDER BY cid")?;
    let mut tables = Vec::new();
    for name in list.query_map([], |row| row.get(0))?.collect::<Result<Vec<String>, _>>()? {
        let columns = describe
            .query_map([&name], |row| Ok(Column { name: row.get(0)?, kind: row.get(1)?, in_key: row.get(2)? }))?;
        let columns = columns.collect::<Result<_, _>>()?;
        connection.execute_batch(&format!("DELETE FROM {name}"))?;
        tables.push(Table { name, columns });
    }
    Ok(tables)
}

pub(super) fn of_version(version: i64) -> Result<Vec<Table>> {
    create(&Connection::open_in_memory()?, version)
}
