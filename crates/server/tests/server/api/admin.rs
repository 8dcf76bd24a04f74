//! The admin API.

use serde_json::Value::Null;
use serde_json::json;
use tokenwheel_testkit::{Backend, TestServer, on_both_stores};

use crate::api::{each, logged_in};

on_both_stores!(
    clients_from_creation_to_deletion,
    users_from_creation_to_deletion,
    scopes_decide_what_a_session_gets,
    every_list_is_paged,
    bad_input_names_its_cause_and_changes_nothing,
    bulk_revocation_has_a_dry_run
);

async fn clients_from_creation_to_deletion(backend: Backend) {
    let server = TestServer::start(backend).await;
    let created = server.admin("POST", "/clients", json!({"name": "App", "client_id": "a/b c"})).await;
    assert!(created.status == 201 && created.text("client_secret").starts_with("tw_cs_"));
    assert_eq!(created.header("cache-control"), "no-store");
    let stored = server.admin("GET", "/clients/a%2Fb%20c", Null).await.json;
    let defaults = json!({
        "type": "confidential", "profile": "standard", "audiences": [server.url], "resource_server": false,
        "grant_types": ["authorization_code", "refresh_token"], "rotation": "grace", "grace_seconds": 60,
        "attempt_keys": true, "on_reuse": "revoke", "on_permission_change": "narrow", "access_token_format": "jwt",
        "access_token_ttl": 900, "refresh_idle_ttl": 2_592_000, "refresh_max_ttl": null, "client_secret": null,
    });
    defaults.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&stored[name], value, "{name}"));

    let mut app = server.client(json!({"client_id": "app"})).await;
    let first = server.mint(&app, "ann", "read").await;
    let changed = server.admin("PATCH", "/clients/app", json!({"refresh_idle_ttl": null})).await.ok().json;
    assert_eq!((&changed["refresh_idle_ttl"], &changed["scopes"]), (&Null, &json!(["read", "write"])));
    let replaced = server.admin("POST", "/clients/app/secret", Null).await;
    app.refresh(first.refresh_token()).await.assert_error(401, "invalid_client", "wrong");
    app.secret = Some(replaced.text("client_secret").into());
    app.refresh(first.refresh_token()).await.ok();

    assert_eq!(server.admin("DELETE", "/clients/app", Null).await.status, 204);
    assert_eq!(server.session(&first).await["reason"], "client_deleted");
    for method in ["GET", "PATCH", "DELETE"] {
        server.admin(method, "/clients/app", Null).await.assert_problem(404, "app");
    }
}

async fn users_from_creation_to_deletion(backend: Backend) {
    let (server, app, first) = logged_in(backend, json!({})).await;
    assert_eq!(server.admin("GET", "/users/ann", Null).await.json["has_password"], false);
    let bob =
        server.admin("POST", "/users", json!({"username": "Bob", "password": "a passphrase", "role": "clerk"})).await;
    assert_eq!((bob.status, bob.text("kind"), &bob.json["has_password"]), (201, "person", &json!(true)));
    assert_eq!(server.admin("GET", "/users?username=BOB", Null).await.json["items"], json!([bob.json]));
    let changed = server.admin("PATCH", &format!("/users/{}", bob.text("id")), json!({"password": null})).await;
    assert_eq!((changed.text("role"), &changed.json["has_password"]), ("clerk", &json!(false)));
    server.admin("POST", "/users", json!({"username": "bob"})).await.assert_problem(409, "taken");

    assert_eq!(server.admin("DELETE", "/users/ann", Null).await.status, 204);
    for method in ["GET", "PATCH", "DELETE"] {
        server.admin(method, "/users/ann", Null).await.assert_problem(404, "ann");
    }
    server.mint(&app, "ann", "read").await;
    app.refresh(first.refresh_token()).await.assert_error(400, "invalid_grant", "user was deleted");
}

async fn scopes_decide_what_a_session_gets(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({"added_scopes": ["read"]})).await;
    let granted = async || server.mint(&app, "ann", "write").await.text("scope").to_owned();
    server.admin("PUT", "/scopes/write", json!({"description": "Write", "user_kind": "institution"})).await.ok();
    assert_eq!(granted().await, "read");
    server.admin("PATCH", "/scopes/write", json!({"user_kind": null, "privileged": true})).await.ok();
    assert_eq!(server.admin("GET", "/scopes/write", Null).await.text("description"), "Write");
    assert_eq!(granted().await, "read");
    server.admin("POST", "/clients", json!({"name": "A", "scopes": ["write"]})).await.assert_problem(400, "privileged");
    assert_eq!(server.admin("DELETE", "/scopes/write", Null).await.status, 204);
    assert_eq!(granted().await, "write read");
    for method in ["GET", "PATCH", "DELETE"] {
        server.admin(method, "/scopes/write", Null).await.assert_problem(404, "write");
    }
}

async fn every_list_is_paged(backend: Backend) {
    let server = TestServer::start(backend).await;
    for name in ["d", "c", "b", "a"] {
        server.clock.advance(1);
        server.mint(&server.client(json!({"client_id": name})).await, name, "read").await;
        server.admin("PUT", &format!("/scopes/{name}"), json!({})).await.ok();
    }
    for (list, key) in [("clients", "client_id"), ("users", "id"), ("scopes", "name"), ("sessions", "subject")] {
        let one = server.admin("GET", &format!("/{list}?limit=2"), Null).await.ok();
        let two = server.admin("GET", &format!("/{list}?limit=2&cursor={}", one.text("next_cursor")), Null).await.ok();
        assert_eq!([each(&one.json["items"], key), each(&two.json["items"], key)].concat(), ["a", "b", "c", "d"]);
        assert_eq!(two.json["next_cursor"], Null);
        for (query, cause) in [("limit=0", "limit"), ("limit=1001", "limit"), ("limit=x", "limit"), ("page=2", "page")]
        {
            server.admin("GET", &format!("/{list}?{query}"), Null).await.assert_problem(400, cause);
        }
    }
}

async fn bad_input_names_its_cause_and_changes_nothing(backend: Backend) {
    let (server, _, _) = logged_in(backend, json!({"client_id": "app"})).await;
    let before = server.database.dump().await;
    for (call, body, status, cause) in [
        ("POST /clients", json!({}), 400, "name is required"),
        ("POST /clients", json!([]), 400, "JSON object"),
        ("POST /clients", json!({"name": "A", "client_id": "app"}), 409, "exists"),
        ("POST /clients", json!({"name": "A", "rotaton": "never"}), 400, "rotaton"),
        ("POST /clients", json!({"name": "A", "rotation": "until-used"}), 400, "opaque"),
        ("POST /clients", json!({"name": "A", "type": "public", "client_secret": "x"}), 400, "client_secret"),
        ("PATCH /clients/app", json!({"access_token_ttl": 0}), 400, "access_token_ttl"),
        ("PATCH /clients/app", json!({"refresh_idle_ttl": -1}), 400, "refresh_idle_ttl"),
        ("PATCH /clients/app", json!({"type": "public"}), 400, "type"),
        ("PATCH /clients/app", json!({"default_scopes": ["pay"]}), 400, "pay"),
        ("PUT /clients/app", json!({}), 405, "method"),
        ("POST /users", json!({"username": "a\0"}), 400, "control"),
        ("POST /users", json!({"username": "b", "pasword": "x"}), 400, "pasword"),
        ("PATCH /users/ann", json!({"id": "bob"}), 400, "id"),
        ("GET /users/%FF", Null, 400, "UTF-8"),
        ("PUT /scopes/a%20b", json!({}), 400, "scope name"),
        ("PUT /scopes/a", json!({"privilged": true}), 400, "privilged"),
        ("POST /sessions", json!({"client_id": "none", "subject": "new"}), 400, "client_id"),
        ("POST /sessions", json!({"client_id": "app", "subject": ""}), 400, "empty"),
        ("POST /sessions", json!({"client_id": "app", "subject": "new", "scope": "pay"}), 400, "pay"),
        ("POST /sessions", json!({"client_id": "app", "subject": "new", "scopes": []}), 400, "scopes"),
        ("GET /sessions/nonsense", Null, 404, "session"),
        ("GET /sessions?cursor=x", Null, 400, "cursor"),
        ("POST /revocations", json!({"dry_run": false}), 400, "at least one"),
        ("POST /revocations", json!({"client_id": "app", "subject": null}), 400, "subject"),
        ("POST /revocations", json!({"client_id": "app", "dryrun": true}), 400, "dryrun"),
        ("POST /revocations", json!({"created_before": "2099-01-01"}), 400, "RFC 3339"),
    ] {
        let (method, path) = call.split_once(' ').unwrap();
        server.admin(method, path, body).await.assert_problem(status, cause);
    }
    assert_eq!(server.database.dump().await, before);
}

async fn bulk_revocation_has_a_dry_run(backend: Backend) {
    let (server, app, early) = logged_in(backend, json!({})).await;
    let since = server.clock.now();
    server.clock.advance(10);
    let (late, bobs) = (server.mint(&app, "ann", "read").await, server.mint(&app, "bob", "read").await);
    for (dry_run, count, status) in [(true, 1, "active"), (false, 1, "revoked"), (false, 0, "revoked")] {
        let filter = json!({"client_id": app.id, "subject": "ann", "created_after": since, "dry_run": dry_run});
        assert_eq!(server.admin("POST", "/revocations", filter).await.json["sessions"], count);
        assert_eq!(server.session(&late).await["status"], status);
    }
    let active = server.admin("GET", "/sessions?active_only=true", Null).await.json;
    assert_eq!(each(&active["items"], "session_id"), [bobs.text("session_id"), early.text("session_id")]);
}
