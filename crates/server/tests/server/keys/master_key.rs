//! Changing the master key.

use std::sync::Arc;

use serde_json::json;
use tokenwheel_core::keys::{KeyError, MasterKey};
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_server::{Config, Server, Settings, StartError};
use tokenwheel_store::OpenError;
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Reply, TestServer, on_both_stores};

use crate::keys::{back_up, key_id, withdraw};

on_both_stores!(every_token_outlives_a_new_master_key_and_a_restore_keeps_the_new_key);

fn new_key() -> MasterKey {
    MasterKey::parse(MasterKey::generate_text().unwrap().expose_secret()).unwrap()
}

async fn node(of: &TestServer, master_key: MasterKey) -> Result<Server, StartError> {
    let issuer = Some(of.server.issuer().clone());
    let settings = Settings { listen: ([127, 0, 0, 1], 0).into(), issuer, ..Settings::default() };
    let config =
        Config { database: of.database.database.clone(), master_key, admin_token: ADMIN_TOKEN.into(), settings };
    Server::start(config, Arc::new(of.clock.clone())).await
}

async fn refresh_at(node: &Server, of: &TestServer, tokens: &Reply) -> Reply {
    let form = [("grant_type", "refresh_token"), ("client_id", "app"), ("refresh_token", tokens.refresh_token())];
    Reply::to(of.http.post(format!("http://{}/oauth/token", node.address())).form(&form)).await
}

async fn assert_refused(of: &TestServer, master_key: MasterKey) {
    let refusal = node(of, master_key).await.err();
    assert!(matches!(refusal, Some(StartError::Store(OpenError::Key(KeyError::WrongMasterKey)))), "{refusal:?}");
}

async fn every_token_outlives_a_new_master_key_and_a_restore_keeps_the_new_key(backend: Backend) {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({"client_id": "app", "type": "public"})).await;
    withdraw(&server, &key_id(&server.mint(&app, "ann", "read").await)).await.ok();
    let tokens = server.mint(&app, "ann", "read").await;
    let backup = back_up(&server).await;
    server.server.shutdown().await;
    let (old, new, now) = (server.database.master_key(), new_key(), server.clock.now());
    assert_refused(&server, new.clone()).await;
    assert_refused(&server, new.with_previous(Some(&new_key()))).await;

    let both = node(&server, new.with_previous(Some(&old))).await.unwrap();
    assert!(both.store().awaits_master_key_rotation().await.unwrap());
    assert!(both.store().rotate_master_key(now).await.unwrap());
    assert!(!both.store().rotate_master_key(now).await.unwrap());
    both.shutdown().await;
    assert_refused(&server, old).await;

    let (database, folder) = (&server.database.database, server.database.folder.path());
    let master_key = new.clone();
    let restore = tokenwheel_store::Restore {
        backup: &backup,
        master_key,
        folder,
        forget_revocations: false,
        dry_run: false,
        now,
    };
    database.restore(restore).await.unwrap();
    let only_new = node(&server, new).await.unwrap();
    assert_eq!(key_id(&refresh_at(&only_new, &server, &tokens).await.ok()), key_id(&tokens));
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn nodes_serve_throughout_and_one_that_was_forgotten_fails_safe() {
    let forgotten = TestServer::start(Backend::Postgres).await;
    let app = forgotten.client(json!({"client_id": "app", "type": "public"})).await;
    let mut tokens = forgotten.mint(&app, "ann", "read").await;
    let both = node(&forgotten, new_key().with_previous(Some(&forgotten.database.master_key()))).await.unwrap();
    let now = forgotten.clock.now();
    let replace_signing_key = async |tokens: &Reply| {
        assert!(both.store().withdraw_signing_key(key_id(tokens).parse().unwrap(), now).await.unwrap());
    };

    // Until the rotation, a node with the new key still writes under the old one.
    replace_signing_key(&tokens).await;
    tokens = app.refresh(tokens.refresh_token()).await.ok();
    both.store().rotate_master_key(now).await.unwrap();
    tokens = app.refresh(tokens.refresh_token()).await.ok();
    tokens = refresh_at(&both, &forgotten, &tokens).await.ok();

    replace_signing_key(&tokens).await;
    assert_eq!(app.refresh(tokens.refresh_token()).await.status, 503);
    assert_eq!(forgotten.get("/health/ready").await.status, 503);
    refresh_at(&both, &forgotten, &tokens).await.ok();
}
