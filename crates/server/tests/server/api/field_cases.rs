//! Faults that people have reported against other token servers.

use std::collections::HashSet;

use futures_util::future::join_all;
use serde_json::json;
use tokenwheel_server::Settings;
use tokenwheel_store::SweepCursor;
use tokenwheel_testkit::{Backend, TestServer, on_both_stores};

use crate::api::{AS_ITSELF, KEY, logged_in};

on_both_stores!(
    a_lost_reply_is_repeated,
    a_lost_reply_is_repeated_after_an_hour_asleep,
    many_refreshes_at_once_get_one_successor,
    nothing_survives_a_revocation_during_a_refresh,
    a_grandparent_is_reuse_under_grace_and_until_used,
    dead_sessions_are_swept,
    tokens_survive_a_move_to_a_new_address,
    the_wrong_database_logs_nobody_out,
    one_call_ends_a_leaked_apps_tokens
);

async fn a_lost_reply_is_repeated(backend: Backend) {
    let (_server, app, first) = logged_in(backend, json!({})).await;
    let (lost, again) = (app.refresh(first.refresh_token()).await, app.refresh(first.refresh_token()).await);
    assert_eq!(lost.refresh_token(), again.refresh_token());
    assert_ne!(lost.access_token(), again.access_token());
    app.refresh(again.refresh_token()).await.ok();
}

async fn a_lost_reply_is_repeated_after_an_hour_asleep(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({"rotation": "single-use"})).await;
    let lost = app.refresh_with_key(first.refresh_token(), KEY).await;
    server.clock.advance(3600);
    let again = app.refresh_with_key(first.refresh_token(), KEY).await;
    assert_eq!(lost.refresh_token(), again.refresh_token());
    assert!(app.is_active(again.access_token()).await);
}

async fn many_refreshes_at_once_get_one_successor(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({})).await;
    let replies = join_all((0..32).map(|_| app.refresh(first.refresh_token()))).await;
    assert_eq!(replies.iter().map(|reply| reply.refresh_token()).collect::<HashSet<_>>().len(), 1);
    assert_eq!(server.session(&first).await["generation"], 1);
}

async fn nothing_survives_a_revocation_during_a_refresh(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({})).await;
    for _ in 0..10 {
        let first = server.mint(&app, "ann", "read").await;
        let (revoked, refreshed) = tokio::join!(app.revoke(first.refresh_token()), app.refresh(first.refresh_token()));
        revoked.ok();
        assert!(matches!(refreshed.status, 200 | 400), "{}", refreshed.body);
        for tokens in [first, refreshed].iter().filter(|reply| reply.status < 300) {
            assert!(!app.is_active(tokens.access_token()).await);
            app.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "logged out");
        }
    }
}

async fn a_grandparent_is_reuse_under_grace_and_until_used(backend: Backend) {
    let server = TestServer::start(backend).await;
    for rotation in ["grace", "until-used"] {
        let app = server.client(json!({"rotation": rotation, "access_token_format": "opaque"})).await;
        let first = server.mint(&app, "ann", "read").await;
        let third = app.refresh(app.refresh(first.refresh_token()).await.refresh_token()).await;
        for tokens in [first, third] {
            app.refresh(tokens.refresh_token()).await.assert_error(400, "invalid_grant", "reused");
        }
    }
}

async fn dead_sessions_are_swept(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({})).await;
    server.clock.advance(61 * 86_400);
    let retention = Settings::default().session_retention;
    server.server.store().sweep(SweepCursor::default(), retention, server.clock.now()).await.unwrap();
    assert_eq!(server.database.count("sessions").await, 0);
    app.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "no longer exists");
}

async fn tokens_survive_a_move_to_a_new_address(backend: Backend) {
    let (old, app, first) = logged_in(backend, json!({})).await;
    old.server.shutdown().await;
    let settings = Settings {
        listen: ([127, 0, 0, 1], 0).into(),
        issuer: "https://new.example".parse().ok(),
        ..Default::default()
    };
    let new = TestServer::start_on(old.database.clone(), settings, old.clock.clone()).await;
    let app = app.at(&new);
    let second = app.refresh(first.refresh_token()).await;
    assert_eq!(app.introspect(second.access_token()).await.text("iss"), "https://new.example");
}

async fn the_wrong_database_logs_nobody_out(backend: Backend) {
    let (_right, app, first) = logged_in(backend, json!({})).await;
    let wrong = TestServer::start(backend).await;
    app.at(&wrong).refresh(first.refresh_token()).await.assert_error(400, "invalid_request", "database");
    app.at(&wrong).revoke(first.refresh_token()).await.assert_error(400, "invalid_request", "database");
    app.refresh(first.refresh_token()).await.ok();
}

async fn one_call_ends_a_leaked_apps_tokens(backend: Backend) {
    let (server, app, first) =
        logged_in(backend, json!({"grant_types": ["refresh_token", "client_credentials"]})).await;
    let other = server.client(json!({})).await;
    let (bystander, own) = (server.mint(&other, "ann", "read").await, app.token(&AS_ITSELF).await);
    server.admin("POST", "/revocations", json!({"client_id": app.id})).await.ok();
    app.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "operator");
    assert!(!app.is_active(first.access_token()).await && !app.is_active(own.access_token()).await);

    // The clock has not moved, so only an epoch can tell these from the leaked ones.
    assert!(app.is_active(app.token(&AS_ITSELF).await.access_token()).await);
    app.refresh(server.mint(&app, "ann", "read").await.refresh_token()).await.ok();
    other.refresh(bystander.refresh_token()).await.ok();
}
