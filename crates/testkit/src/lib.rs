//! Real servers and databases for Tokenwheel's own tests.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "here a panic is a failed test")]

mod browser;
mod clock;
mod database;
mod reply;
mod server;

pub use crate::browser::{Browser, Form, Page};
pub use crate::clock::ManualClock;
pub use crate::database::{Backend, TestDatabase};
pub use crate::reply::{Reply, http_client};
pub use crate::server::{ADMIN_TOKEN, TestClient, TestServer};

/// Makes `name::sqlite` and `name::postgres` tests of each `async fn name(backend: Backend)` listed.
///
/// The PostgreSQL ones are reported as ignored by plain `cargo test`; `scripts/test` runs them.
#[macro_export]
macro_rules! on_both_stores {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[tokio::test]
            async fn sqlite() {
                super::$name($crate::Backend::Sqlite).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL: run scripts/test"]
            async fn postgres() {
                super::$name($crate::Backend::Postgres).await;
            }
        }
    )*};
}
