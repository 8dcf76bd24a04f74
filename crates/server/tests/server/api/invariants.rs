//! The invariants. The one about our own trouble is in `outage`.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use tokenwheel_server::{Config, Settings};
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Reply, TestServer, on_both_stores};

use crate::api::{KEY, logged_in};

on_both_stores!(
    a_session_never_forks,
    no_answer_leaves_before_its_change_is_committed,
    a_revocation_holds_on_every_node_once_it_returns,
    a_refresh_leaves_the_old_access_token_valid,
    storage_does_not_grow_with_refreshes,
    no_secret_is_shown_by_debug,
    the_issuer_never_comes_from_a_header
);

async fn a_session_never_forks(backend: Backend) {
    let (_server, app, mut current) = logged_in(backend, json!({"on_reuse": "refuse"})).await;
    let keys: Vec<_> = (0..12).map(|n| format!("{KEY}{n}")).collect();
    for _ in 0..3 {
        let mut replies = join_all(keys.iter().map(|key| app.refresh_with_key(current.refresh_token(), key))).await;
        replies.retain(|reply| reply.json["error"] != "invalid_grant");
        assert_eq!(replies.len(), 1);
        assert!(!app.is_active(current.refresh_token()).await);
        current = replies.remove(0).ok();
    }
}

async fn no_answer_leaves_before_its_change_is_committed(backend: Backend) {
    let (mut server, app, first) = logged_in(backend, json!({"rotation": "single-use"})).await;
    let stored = "SELECT generation, revoked_reason FROM sessions";
    let second = app.refresh(first.refresh_token()).await;
    assert_eq!(server.database.sql(stored).await, [["1", ""]]);
    app.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "reused");
    assert_eq!(server.database.sql(stored).await, [["1", "reuse"]]);
    server.restart().await;
    app.at(&server).refresh(second.refresh_token()).await.assert_error(400, "invalid_grant", "reused");
}

async fn a_revocation_holds_on_every_node_once_it_returns(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({})).await;
    let second_node = if backend == Backend::Postgres { Some(server.another_node().await) } else { None };
    let there = app.at(second_node.as_ref().unwrap_or(&server));
    for field in ["session_id", "subject", "client_id"] {
        let tokens = server.mint(&app, "ann", "read").await;
        assert!(there.is_active(tokens.access_token()).await);
        server.admin("POST", "/revocations", json!({field: server.session(&tokens).await[field]})).await.ok();
        assert!(!there.is_active(tokens.access_token()).await && !there.is_active(tokens.refresh_token()).await);
        there.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "operator");
    }
}

async fn a_refresh_leaves_the_old_access_token_valid(backend: Backend) {
    let server = TestServer::start(backend).await;
    for (rotation, format) in [("never", "jwt"), ("single-use", "jwt"), ("grace", "jwt"), ("grace", "opaque")] {
        let app = server.client(json!({"rotation": rotation, "access_token_format": format})).await;
        let first = server.mint(&app, "ann", "read").await;
        let third = app.refresh(app.refresh(first.refresh_token()).await.refresh_token()).await;
        server.clock.advance(899);
        assert!(app.is_active(third.access_token()).await && app.is_active(first.access_token()).await);
        server.clock.advance(1);
        assert!(!app.is_active(first.access_token()).await);
    }
}

async fn storage_does_not_grow_with_refreshes(backend: Backend) {
    let (server, app, mut current) = logged_in(backend, json!({})).await;
    let mut sizes = Vec::new();
    for day in 1..=90 {
        server.clock.advance(86_400);
        let key = format!("{KEY}{day}");
        app.refresh_with_key(current.refresh_token(), &key).await.ok();
        current = app.refresh_with_key(current.refresh_token(), &key).await;
        if day == 40 || day == 90 {
            sizes.push(server.database.dump().await.len());
        }
    }
    assert_eq!(sizes[0], sizes[1]);
}

/// The database and the log are searched in the binary's own tests.
async fn no_secret_is_shown_by_debug(backend: Backend) {
    let (server, password, given) = (TestServer::start(backend).await, "correct horse battery", "a-chosen-secret");
    server.admin("POST", "/users", json!({"id": "bob", "username": "bob", "password": password})).await.ok();
    let migrated = server.client(json!({"client_secret": given})).await;

    let (store, database) = (server.server.store(), &server.database);
    let catalog = store.catalog().await.unwrap();
    let config = Config {
        database: database.database.clone(),
        master_key: database.master_key(),
        admin_token: ADMIN_TOKEN.into(),
        settings: Settings::default(),
    };
    let debug =
        format!("{config:?} {:?} {:?} {:?}", catalog.keys, catalog.client(&migrated.id).await, store.user("bob").await);
    assert!(debug.contains(&migrated.id) && database.dump().await.contains("$argon2id$"));
    for secret in [password, given, ADMIN_TOKEN, &database.master_key_text, "$argon2", "postgres://"] {
        assert!(!debug.contains(secret), "{secret} is in {debug}");
    }
}

async fn the_issuer_never_comes_from_a_header(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({})).await;
    let misled = |request: reqwest::RequestBuilder| {
        Reply::to(
            request
                .header("Host", "other.example")
                .header("X-Forwarded-Host", "other.example")
                .header("Forwarded", "host=other.example;proto=https"),
        )
    };
    let metadata = misled(server.request(Method::GET, "/.well-known/oauth-authorization-server")).await;
    assert!(metadata.text("issuer") == server.url && !metadata.body.contains("other.example"));
    let second = misled(app.refresh_request(first.refresh_token())).await;
    assert_eq!(app.introspect(second.access_token()).await.text("iss"), server.url);
}
