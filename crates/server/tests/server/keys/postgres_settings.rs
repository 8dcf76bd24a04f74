//! Transactions set what they rely on, whatever the server's defaults are.

use secrecy::ExposeSecret;
use serde_json::json;
use tokenwheel_store::{Database, Restore};
use tokenwheel_testkit::{Backend, TestServer};

use crate::keys::back_up;

/// Notes the settings under which sessions are written. Then it leaves the connection as a reload might.
const SPY: &str = "CREATE TABLE seen (settings TEXT);
    CREATE FUNCTION spy() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO seen VALUES (concat_ws(', ', current_setting('transaction_isolation'),
            current_setting('synchronous_commit'), current_setting('client_min_messages')));
        SET default_transaction_isolation = 'repeatable read';
        SET synchronous_commit = off;
        SET client_min_messages = error;
        RETURN NULL;
    END $$";
const NEEDED: &str = "read committed, on, warning";

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn a_write_does_not_rely_on_the_connections_defaults() {
    let server = TestServer::start(Backend::Postgres).await;
    let app = server.client(json!({})).await;
    server.database.sql(&format!("{SPY}; CREATE TRIGGER spy AFTER INSERT ON sessions EXECUTE FUNCTION spy()")).await;
    // More than there are connections, so that some get one that was left so.
    for _ in 0..20 {
        server.mint(&app, "ann", "read").await;
    }
    assert_eq!(server.database.sql("SELECT settings FROM seen").await.concat(), [NEEDED; 20]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn a_restore_does_not_rely_on_the_connections_defaults() {
    let server = TestServer::start(Backend::Postgres).await;
    let backup = back_up(&server).await;
    server.database.sql(&format!("{SPY}; CREATE TRIGGER spy AFTER TRUNCATE ON sessions EXECUTE FUNCTION spy()")).await;
    let Database::Postgres(url) = &server.database.database else { panic!("not PostgreSQL") };
    let defaults = "%20-cdefault_transaction_isolation%3Dserializable%20-cclient_min_messages%3Derror";
    let database = Database::Postgres(format!("{}{defaults}", url.expose_secret()).into());

    let (master_key, folder, now) = (server.database.master_key(), server.database.folder.path(), server.clock.now());
    let restore = Restore { backup: &backup, master_key, folder, forget_revocations: false, dry_run: false, now };
    database.restore(restore).await.unwrap();
    assert_eq!(server.database.sql("SELECT settings FROM seen").await.concat(), [NEEDED]);
}
