//! Key rotation, backup and restore, seen through running servers.

mod master_key;
mod postgres_settings;
mod restore;
mod restore_histories;
mod restore_refusals;
mod signing;
mod token_keys;

use std::path::{Path, PathBuf};

use serde_json::Value;
use tokenwheel_store::{BackupError, Restore, Restored};
use tokenwheel_testkit::{Reply, TestServer};

fn key_id(tokens: &Reply) -> String {
    jsonwebtoken::decode_header(tokens.access_token()).unwrap().kid.unwrap()
}

async fn published(server: &TestServer) -> Vec<String> {
    let keys = server.get("/oauth/jwks").await.ok().json;
    keys["keys"].as_array().unwrap().iter().map(|key| key["kid"].as_str().unwrap().to_owned()).collect()
}

async fn items(server: &TestServer, path: &str) -> Vec<Value> {
    server.admin("GET", path, Value::Null).await.ok().json["items"].as_array().unwrap().clone()
}

async fn withdraw(server: &TestServer, id: &str) -> Reply {
    server.admin("POST", &format!("/signing-keys/{id}/withdrawal"), Value::Null).await
}

pub async fn back_up(server: &TestServer) -> PathBuf {
    server.clock.advance(1);
    let file = server.database.folder.path().join(format!("{}.backup", server.clock.now().seconds()));
    server.database.database.back_up(&file, server.clock.now()).await.unwrap();
    file
}

pub async fn restore(server: &TestServer, backup: &Path, forget_revocations: bool) -> Result<Restored, BackupError> {
    server.clock.advance(1);
    let database = &server.database;
    let (master_key, folder, now) = (database.master_key(), database.folder.path(), server.clock.now());
    database.database.restore(Restore { backup, master_key, folder, forget_revocations, dry_run: false, now }).await
}
