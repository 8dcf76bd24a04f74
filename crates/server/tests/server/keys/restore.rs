//! What a restore keeps, and what stays dead.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value::Null;
use serde_json::json;
use tokenwheel_core::client::Client;
use tokenwheel_core::secret::{Digest, ExposeSecret};
use tokenwheel_store::{Difference, Restore, Ticket, TicketKind};
use tokenwheel_testkit::{Backend, TestDatabase, TestServer, on_both_stores};

use crate::keys::{back_up, items, key_id, published, restore, withdraw};

on_both_stores!(
    later_refreshes_keep_working_and_later_revocations_hold,
    rights_that_were_taken_away_stay_away,
    bans_hold_and_removed_providers_and_links_stay_away,
    groups_are_narrowed_and_apps_are_told_of_lost_sessions,
    a_backup_alone_rebuilds_either_database
);

const AS_ITSELF: [(&str, &str); 1] = [("grant_type", "client_credentials")];

#[derive(Serialize, Deserialize)]
struct Code;

impl TicketKind for Code {
    const PREFIX: &'static str = "test_code_";
}

/// On PostgreSQL the server runs throughout.
async fn restore_under(
    server: &mut TestServer,
    backup: &std::path::Path,
    backend: Backend,
) -> tokenwheel_store::Restored {
    if backend == Backend::Sqlite {
        server.server.shutdown().await;
    }
    let restored = restore(server, backup, false).await.unwrap();
    if backend == Backend::Sqlite {
        server.restart().await;
    }
    restored
}

async fn later_refreshes_keep_working_and_later_revocations_hold(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    let app = server.client(json!({"rotation": "single-use", "access_token_alg": "EdDSA"})).await;
    let machine = server.client(json!({"grant_types": ["client_credentials"], "access_token_format": "opaque"})).await;
    let busy = server.mint(&app, "ann", "read").await;
    let (logged_out, swept) = (server.mint(&app, "bob", "read").await, server.mint(&app, "cy", "read").await);
    let issue = async || server.server.store().issue_ticket(Ticket::new(Code, server.clock.now(), 9000)).await.unwrap();
    let (spent, unspent) = (issue().await, issue().await);
    let backup = back_up(&server).await;
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&backup.metadata().unwrap()) & 0o777, 0o600);

    let store = server.server.store();
    app.revoke(swept.refresh_token()).await.ok();
    server.clock.advance(2000);
    store.sweep(Default::default(), 0, server.clock.now()).await.unwrap();
    assert_eq!(server.database.count("sessions").await, 2);
    app.revoke(logged_out.refresh_token()).await.ok();
    withdraw(&server, &key_id(&busy)).await.ok();
    let second = app.refresh(busy.refresh_token()).await.ok();
    let third = app.refresh(second.refresh_token()).await.ok();
    app.revoke(second.access_token()).await.ok();
    let of_old_epoch = machine.token(&AS_ITSELF).await.ok();
    server.admin("POST", "/revocations", json!({"client_id": machine.id})).await.ok();
    assert!(store.spend_ticket::<Code>(spent.expose_secret(), server.clock.now()).await.unwrap());
    let newcomer = server.mint(&app, "dee", "read").await;
    let (keys, cursor) = (published(&server).await, store.read_feed(None, 100).await.unwrap().next);

    let restored = restore_under(&mut server, &backup, backend).await;
    let (app, machine, store) = (app.at(&server), machine.at(&server), server.server.store());
    let carried = restored.carried.unwrap();
    assert_eq!(carried.sessions, Difference { restored: 1, ended: 2, lost: 1 });
    assert_eq!(carried.users, Difference { restored: 3, ended: 0, lost: 1 });
    assert_eq!(published(&server).await, keys);
    assert!(app.is_active(third.access_token()).await && !app.is_active(second.access_token()).await);
    assert!(!machine.is_active(of_old_epoch.access_token()).await);
    for dead in [&logged_out, &swept, &newcomer] {
        app.refresh(dead.refresh_token()).await.assert_error(400, "invalid_grant", "");
    }
    assert!(!app.is_active(second.refresh_token()).await, "a replaced refresh token came back");
    app.refresh(third.refresh_token()).await.ok();
    assert!(!store.spend_ticket::<Code>(spent.expose_secret(), server.clock.now()).await.unwrap());
    assert!(store.spend_ticket::<Code>(unspent.expose_secret(), server.clock.now()).await.unwrap());

    let feed = store.read_feed(Some(cursor), 100).await.unwrap();
    assert!(feed.from_start, "verifiers are not told to reload");
    assert!(feed.entries.iter().any(|(entry, _)| entry["id"] == newcomer.text("session_id")));
    assert_eq!(items(&server, "/audit-log").await[0]["action"], "backup_restored");

    // The replaced data is a backup too, so the restore can be undone.
    server.server.shutdown().await;
    restore(&server, &restored.replaced.unwrap(), true).await.unwrap();
    server.restart().await;
    app.at(&server).refresh(newcomer.refresh_token()).await.ok();
}

async fn rights_that_were_taken_away_stay_away(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    let call = async |server: &TestServer, method, path: &str, body| server.admin(method, path, body).await.ok().json;
    let grant_types = ["client_credentials", "refresh_token"];
    let app = server.client(json!({"client_id": "app", "grant_types": grant_types, "resource_server": true})).await;
    for id in ["off", "gone"] {
        server.client(json!({"client_id": id})).await;
    }
    for id in ["ann", "off", "gone", "reborn"] {
        call(&server, "POST", "/users", json!({"id": id, "username": id, "attributes": {"city": "Oslo"}})).await;
    }
    call(&server, "PATCH", "/users/ann", json!({"password": "the old password"})).await;
    for path in ["/operators/ann", "/operators/reborn", "/clients/app/owners/ann"] {
        call(&server, "PUT", path, Null).await;
    }
    let app_key = call(&server, "POST", "/clients/app/app-keys", json!({})).await;
    call(&server, "POST", "/admin-tokens", json!({"name": "ci", "rights": ["all"]})).await;
    let backup = back_up(&server).await;

    let app_key = format!("/clients/app/app-keys/{}", app_key["id"].as_str().unwrap());
    let removed = [
        "/users/gone",
        "/users/reborn",
        "/clients/gone",
        "/operators/ann",
        "/clients/app/owners/ann",
        "/admin-tokens/ci",
    ];
    for path in removed.into_iter().chain([app_key.as_str()]) {
        call(&server, "DELETE", path, Null).await;
    }
    call(&server, "POST", "/users", json!({"id": "reborn", "username": "other"})).await;
    for path in ["/users/off", "/clients/off"] {
        call(&server, "PATCH", path, json!({"disabled": true})).await;
    }
    let changes = json!({"password": "the new password", "permissions": ["read"], "attributes": {"city": "?"}});
    call(&server, "PATCH", "/users/ann", changes).await;
    let secret = "a-new-secret-0123456789abcdefghijklmnop";
    let changes = json!({"name": "?", "scopes": ["read", "pay"], "resource_server": false, "client_secret": secret});
    call(&server, "PATCH", "/clients/app", changes).await;
    call(&server, "PUT", "/scopes/sign", json!({"privileged": true})).await;
    // Rows whose user the backup lacks.
    call(&server, "POST", "/users", json!({"id": "new", "username": "new"})).await;
    server.database.sql("INSERT INTO totp SELECT id, (SELECT wrapped FROM keys LIMIT 1), 0 FROM users").await;
    let credentials = "SELECT password_hash, epoch FROM users WHERE id = 'ann'";
    let password = server.database.sql(credentials).await;

    restore_under(&mut server, &backup, backend).await;
    for path in ["/users/gone", "/users/reborn", "/users/new", "/clients/gone"] {
        assert_eq!(server.admin("GET", path, Null).await.status, 404, "{path}");
    }
    for path in ["/operators", "/clients/app/owners", "/admin-tokens", "/clients/app/app-keys"] {
        assert!(items(&server, path).await.is_empty(), "{path}");
    }
    for path in ["/users/off", "/clients/off"] {
        assert_eq!(call(&server, "GET", path, Null).await["disabled"], true, "{path}");
    }
    let (ann, settings) =
        (call(&server, "GET", "/users/ann", Null).await, call(&server, "GET", "/clients/app", Null).await);
    assert_eq!(json!([ann["permissions"], ann["attributes"]["city"]]), json!([["read"], "Oslo"]));
    assert_eq!(server.database.sql(credentials).await, password);
    assert_eq!(server.database.sql("SELECT subject FROM totp ORDER BY 1").await.concat(), ["ann", "off"]);
    assert_eq!(
        json!([settings["name"], settings["scopes"], settings["resource_server"]]),
        json!(["Test app", ["read"], false])
    );
    assert_eq!(call(&server, "GET", "/scopes/sign", Null).await["privileged"], true);
    let mut app = app.at(&server);
    assert_eq!(app.token(&AS_ITSELF).await.status, 401);
    app.secret = Some(secret.to_owned());
    app.token(&AS_ITSELF).await.ok();
}

async fn bans_hold_and_removed_providers_and_links_stay_away(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    let call = async |server: &TestServer, method, path: &str, body| server.admin(method, path, body).await.ok().json;
    server.client(json!({"client_id": "app"})).await;
    call(&server, "POST", "/users", json!({"id": "ann", "username": "ann"})).await;
    for id in ["corp", "gone"] {
        let provider = json!({"id": id, "name": id, "issuer": format!("https://{id}.example"), "client_id": "us"});
        call(&server, "POST", "/providers", provider).await;
        call(&server, "PUT", &format!("/users/ann/identities/{id}"), json!({"upstream_subject": "up-ann"})).await;
    }
    let backup = back_up(&server).await;

    for path in ["/providers/gone", "/users/ann/identities/corp"] {
        call(&server, "DELETE", path, Null).await;
    }
    call(&server, "PATCH", "/users/ann", json!({"username": "anna"})).await;
    for (id, username, disabled) in [("banned", "ann", true), ("new", "new", false)] {
        call(&server, "POST", "/users", json!({"id": id, "username": username})).await;
        call(&server, "PUT", &format!("/users/{id}/identities/corp"), json!({"upstream_subject": format!("up-{id}")}))
            .await;
        call(&server, "PATCH", &format!("/users/{id}"), json!({"disabled": disabled})).await;

        let (store, now, url) = (server.server.store(), server.clock.now(), format!("https://{id}.example/app.json"));
        let settings = json!({
            "name": id, "type": "public", "registration": "document", "redirect_uris": ["https://app.example/back"],
        });
        let client = Client::new(url.clone(), serde_json::from_value(settings).unwrap(), None, now);
        assert!(store.register_client(client, Some(now), 10).await.unwrap());
        let updated = store.update_client(&url, "https://auth.example", now, move |settings, _| {
            settings.disabled = disabled;
            Ok(())
        });
        updated.await.unwrap().unwrap();
    }

    let carried = restore_under(&mut server, &backup, backend).await.carried.unwrap();
    assert_eq!([carried.users, carried.clients], [Difference { restored: 2, ended: 0, lost: 1 }; 2]);
    let login = server.admin("POST", "/sessions", json!({"client_id": "app", "subject": "banned", "scope": "read"}));
    assert!(login.await.body.contains("disabled"));
    let rows = async |sql: &str| server.database.sql(sql).await.concat();
    assert_eq!(rows("SELECT id, username FROM users ORDER BY id").await, ["ann", "ann", "banned", ""]);
    assert_eq!(rows("SELECT id FROM providers").await, ["corp"]);
    assert_eq!(rows("SELECT upstream_subject, subject FROM identities").await, ["up-banned", "banned"]);
    let url = "https://banned.example/app.json";
    assert_eq!(rows("SELECT client_id FROM registrations WHERE disabled = 1").await, [url]);
    let catalog = server.server.store().catalog().await.unwrap();
    assert!(catalog.client(url).await.unwrap().unwrap().settings.disabled);
}

async fn a_backup_alone_rebuilds_either_database(backend: Backend) {
    let server = TestServer::start(backend).await;
    let app = server.client(json!({"refresh_idle_ttl": 1000})).await;
    let (active, idle) = (server.mint(&app, "ann", "read").await, server.mint(&app, "bob", "read").await);
    server.clock.advance(900);
    let active = app.refresh(active.refresh_token()).await.ok();
    server.clock.advance(900);
    let backup = back_up(&server).await;
    let active = app.refresh(active.refresh_token()).await.ok();
    // By the backup's rows, both sessions are idle now.
    server.clock.advance(900);

    for target in [Backend::Sqlite, backend].into_iter().skip(usize::from(backend == Backend::Sqlite)) {
        let mut empty = TestDatabase::new(target).await;
        empty.master_key_text = server.database.master_key_text.clone();
        let (master_key, folder, now) = (empty.master_key(), empty.folder.path(), server.clock.now());
        let restore = Restore { backup: &backup, master_key, folder, forget_revocations: true, dry_run: false, now };
        assert_eq!(empty.database.restore(restore).await.unwrap().replaced, None);
        let settings = tokenwheel_server::Settings { listen: ([127, 0, 0, 1], 0).into(), ..Default::default() };
        let rebuilt = TestServer::start_on(Arc::new(empty), settings, server.clock.clone()).await;
        app.at(&rebuilt).refresh(active.refresh_token()).await.ok();
        app.at(&rebuilt).refresh(idle.refresh_token()).await.assert_error(400, "invalid_grant", "");
    }
}

#[tokio::test]
async fn a_token_imported_since_can_be_imported_again_only_if_it_was_never_used() {
    let mut server = TestServer::start(Backend::Sqlite).await;
    let app = server.client(json!({"client_id": "app"})).await;
    let backup = back_up(&server).await;
    let tokens = ["unused", "used", "revoked"].map(|name| format!("{name}-0123456789abcdef0123456789"));
    let import = async |server: &TestServer| {
        let (store, now) = (server.server.store(), server.clock.now());
        let row = |token: &String| tokenwheel_store::TokenImport {
            client_id: "app".into(),
            subject: "ann".into(),
            scope: "read".into(),
            sha256: Digest::sha256(token.as_bytes()),
            expires_at: None,
        };
        let import = tokenwheel_store::Import { actor: "test".into(), dry_run: false, now };
        store.import_tokens(import, store.catalog().await.unwrap(), tokens.iter().map(row).collect()).await.unwrap();
    };
    import(&server).await;
    app.refresh(&tokens[1]).await.ok();
    app.revoke(&tokens[2]).await.ok();

    restore_under(&mut server, &backup, Backend::Sqlite).await;
    import(&server).await;
    let app = app.at(&server);
    for (token, status) in tokens.iter().zip([200, 400, 400]) {
        assert_eq!(app.refresh(token).await.status, status, "{token}");
    }
}

async fn groups_are_narrowed_and_apps_are_told_of_lost_sessions(backend: Backend) {
    let mut server = TestServer::start(backend).await;
    let app = server.client(json!({"backchannel_logout_uri": format!("{}/nobody", server.url)})).await;
    server.mint(&app, "ann", "read").await;
    server
        .admin("PATCH", "/users/ann", json!({"groups": ["kept", "left"], "claims": {"kept": 1, "left": 1}}))
        .await
        .ok();
    let backup = back_up(&server).await;
    server.admin("PATCH", "/users/ann", json!({"groups": ["kept", "new"], "claims": {"kept": 2, "new": 1}})).await.ok();
    let lost = server.mint(&app, "ann", "read").await;

    restore_under(&mut server, &backup, backend).await;
    let ann = server.admin("GET", "/users/ann", Null).await.json;
    assert_eq!(json!([ann["groups"], ann["claims"]]), json!([["kept"], {"kept": 2}]));
    assert_eq!(server.database.sql("SELECT event_id FROM webhook_outbox").await, [[lost.text("session_id")]]);
}
