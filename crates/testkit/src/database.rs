//! An empty database of either kind, for one test.

use secrecy::ExposeSecret;
use tempfile::TempDir;
use tokenwheel_core::id::random_id;
use tokenwheel_core::keys::{MasterKey, share_first_rsa_key_for_tests};
use tokenwheel_store::Database;
use tokio_postgres::SimpleQueryMessage;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Postgres,
}

/// A file in a temporary folder, or a schema in the cluster that `TOKENWHEEL_TEST_POSTGRES` names.
pub struct TestDatabase {
    pub database: Database,
    /// In the form that `TOKENWHEEL_MASTER_KEY` takes.
    pub master_key_text: String,
    pub folder: TempDir,
}

impl TestDatabase {
    pub async fn new(backend: Backend) -> Self {
        share_first_rsa_key_for_tests();
        let folder = TempDir::new().unwrap();
        let schema = format!("test_{}", random_id());
        let database = match backend {
            Backend::Sqlite => Database::Sqlite(folder.path().join("tokenwheel.db")),
            Backend::Postgres => {
                let url =
                    std::env::var("TOKENWHEEL_TEST_POSTGRES").expect("TOKENWHEEL_TEST_POSTGRES is set by scripts/test");
                Database::Postgres(format!("{url}?options=-csearch_path%3D{schema}").into())
            }
        };
        let created =
            Self { database, master_key_text: MasterKey::generate_text().unwrap().expose_secret().to_owned(), folder };
        if backend == Backend::Postgres {
            created.sql(&format!("CREATE SCHEMA {schema}")).await;
        }
        created
    }

    pub fn master_key(&self) -> MasterKey {
        MasterKey::parse(&self.master_key_text).unwrap()
    }

    /// Runs one statement behind the store's back. Values come as text, bytes as `\x` and hex, null as "".
    pub async fn sql(&self, statement: &str) -> Vec<Vec<String>> {
        match &self.database {
            Database::Sqlite(path) => {
                let connection = rusqlite::Connection::open(path).unwrap();
                let mut prepared = connection.prepare(statement).unwrap();
                let columns = prepared.column_count();
                let rows =
                    prepared.query_map([], |row| (0..columns).map(|index| row.get(index).map(as_text)).collect());
                rows.unwrap().map(Result::unwrap).collect()
            }
            Database::Postgres(url) => {
                let (client, connection) =
                    tokio_postgres::connect(url.expose_secret(), tokio_postgres::NoTls).await.unwrap();
                tokio::spawn(connection);
                let as_row = |message| match message {
                    SimpleQueryMessage::Row(row) => {
                        Some((0..row.len()).map(|index| row.get(index).unwrap_or_default().to_owned()).collect())
                    }
                    _ => None,
                };
                client.simple_query(statement).await.unwrap().into_iter().filter_map(as_row).collect()
            }
        }
    }

    pub async fn count(&self, table: &str) -> usize {
        self.sql(&format!("SELECT COUNT(*) FROM {table}")).await[0][0].parse().unwrap()
    }

    /// Every row of every table, as text.
    pub async fn dump(&self) -> String {
        let tables = match self.database {
            Database::Sqlite(_) => "SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY 1",
            Database::Postgres(_) => "SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1",
        };
        let mut lines = Vec::new();
        for table in self.sql(tables).await.concat() {
            let rows = self.sql(&format!("SELECT * FROM {table}")).await;
            lines.extend(rows.iter().map(|row| format!("{table}: {}", row.join(" | "))));
        }
        lines.sort();
        lines.join("\n")
    }
}

fn as_text(value: rusqlite::types::Value) -> String {
    use rusqlite::types::Value;
    match value {
        Value::Null => String::new(),
        Value::Integer(number) => number.to_string(),
        Value::Real(number) => number.to_string(),
        Value::Text(text) => text,
        Value::Blob(bytes) => format!("\\x{}", tokenwheel_core::encoding::hex(&bytes)),
    }
}
