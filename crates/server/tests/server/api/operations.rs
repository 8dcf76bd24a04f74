//! Named admin tokens, roles, the audit log, activity counts and finding a session by its token.

use reqwest::Method;
use serde_json::Value::Null;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, TestClient, TestServer, on_both_stores};

use crate::api::{each, logged_in, patch_client};

on_both_stores!(
    a_rotated_secret_works_until_its_overlap_ends,
    a_token_that_mints_sessions_can_do_nothing_else,
    a_token_that_manages_users_cannot_become_an_operator,
    changes_and_security_events_are_audited_without_secrets,
    activity_is_counted_by_time_and_survives_a_restart,
    any_token_of_a_session_finds_it_and_is_not_used_up,
);

async fn named_token(server: &TestServer, right: &str) -> String {
    server
        .admin("POST", "/admin-tokens", json!({"name": "host", "rights": [right]}))
        .await
        .ok()
        .text("token")
        .to_owned()
}

async fn call(server: &TestServer, token: &str, method: Method, path: &str, body: Value) -> Reply {
    Reply::to(server.request(method, &format!("/admin/v1{path}")).bearer_auth(token).json(&body)).await
}

async fn a_rotated_secret_works_until_its_overlap_ends(backend: Backend) {
    let (server, old, first) = logged_in(backend, json!({"rotation": "never"})).await;
    let rotate = async |body: Value| {
        let mut new = old.clone();
        new.secret = Some(
            server.admin("POST", &format!("/clients/{}/secret", old.id), body).await.ok().text("client_secret").into(),
        );
        new
    };
    let status = async |client: &TestClient| client.refresh(first.refresh_token()).await.status;
    let new = rotate(json!({"overlap_seconds": 60})).await;
    patch_client(&server, &old, json!({"name": "Renamed"})).await;
    server.clock.advance(59);
    assert_eq!([status(&old).await, status(&new).await], [200, 200]);
    server.clock.advance(1);
    assert_eq!([status(&old).await, status(&new).await], [401, 200]);

    // After a leak, a rotation with no overlap ends one that is under way too.
    let newer = rotate(json!({"overlap_seconds": 60})).await;
    let newest = rotate(Null).await;
    assert_eq!([status(&new).await, status(&newer).await, status(&newest).await], [401, 401, 200]);
    server
        .admin("PATCH", &format!("/clients/{}", old.id), json!({"wallet": true}))
        .await
        .assert_problem(400, "wallet cannot");
}

async fn a_token_that_mints_sessions_can_do_nothing_else(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({})).await;
    let token = named_token(&server, "sessions:create").await;
    let mint =
        async || call(&server, &token, Method::POST, "/sessions", json!({"client_id": app.id, "subject": "ben"})).await;
    mint().await.ok();
    call(&server, &token, Method::GET, "/sessions", Null).await.assert_problem(403, "sessions:read");
    call(&server, &token, Method::POST, "/admin-tokens", json!({"name": "x", "rights": ["all"]}))
        .await
        .assert_problem(403, "all");
    assert!(!server.database.dump().await.contains(&token));

    server
        .admin("POST", "/admin-tokens", json!({"name": "host", "rights": ["all"]}))
        .await
        .assert_problem(409, "exists");
    server.admin("DELETE", "/admin-tokens/host", Null).await.ok();
    mint().await.assert_problem(401, "wrong");
}

async fn a_token_that_manages_users_cannot_become_an_operator(backend: Backend) {
    let (server, app, _) = logged_in(backend, json!({})).await;
    let token = named_token(&server, "users:write").await;
    let take_over =
        async || call(&server, &token, Method::PATCH, "/users/%61nn", json!({"password": "mine now"})).await;
    take_over().await.ok();
    call(&server, &token, Method::PUT, "/operators/ann", json!({})).await.assert_problem(403, "all");
    server.admin("PUT", "/operators/ann", Null).await.ok();
    take_over().await.assert_problem(403, "all");

    // A later user with the same id inherits no role.
    let owners = format!("/clients/{}/owners", app.id);
    server.admin("PUT", &format!("{owners}/ann"), Null).await.ok();
    assert_eq!(each(&server.admin("GET", &owners, Null).await.json["items"], "subject"), ["ann"]);
    server.admin("DELETE", "/users/ann", Null).await.ok();
    server.mint(&app, "ann", "read").await;
    for list in ["/operators", &owners] {
        assert_eq!(server.admin("GET", list, Null).await.json["items"], json!([]));
    }
}

async fn changes_and_security_events_are_audited_without_secrets(backend: Backend) {
    let (server, app, first) =
        logged_in(backend, json!({"client_id": "app", "rotation": "single-use", "on_reuse": "refuse"})).await;
    let token = named_token(&server, "users:write").await;
    call(&server, &token, Method::PATCH, "/users/ann", json!({"password": "hunter2hunter2", "disabled": false}))
        .await
        .ok();
    server.admin("PATCH", "/users/nobody", json!({})).await.assert_problem(404, "nobody");
    for _ in 0..4 {
        app.refresh(first.refresh_token()).await;
    }
    for dry_run in [true, false] {
        server.admin("POST", "/revocations", json!({"client_id": "app", "dry_run": dry_run})).await.ok();
    }

    let log = server.admin("GET", "/audit-log", Null).await.ok();
    let items = &log.json["items"];
    let reused = "refresh_token_reused";
    assert_eq!(
        each(items, "action"),
        ["revoke_sessions", reused, reused, "update_user", "create_admin_token", "create_client"]
    );
    assert_eq!((&items[0]["detail"]["client_id"], &items[0]["detail"]["sessions"]), (&json!("app"), &json!(1)));
    assert_eq!((&items[3]["actor"], &items[3]["target"]), (&json!("token:host"), &json!("ann")));
    assert_eq!(items[3]["detail"], json!({"disabled": false, "fields": ["disabled", "password"]}));
    assert!(!log.body.contains("hunter2") && !log.body.contains("tw_"));
    assert_eq!(
        each(&server.admin("GET", "/audit-log?target=app", Null).await.json["items"], "action"),
        ["revoke_sessions", "create_client"]
    );

    let store = server.server.store();
    store.sweep_audit(server.clock.now()).await.unwrap();
    assert_eq!(server.database.count("audit_log").await, 6);
    store.sweep_audit(server.clock.now().plus_seconds(1)).await.unwrap();
    assert_eq!(server.database.count("audit_log").await, 0);
}

async fn activity_is_counted_by_time_and_survives_a_restart(backend: Backend) {
    let (mut server, app, first) = logged_in(backend, json!({})).await;
    app.refresh(first.refresh_token()).await.ok();
    let second = app.refresh(first.refresh_token()).await.ok();
    server.restart().await;
    server.clock.advance(3600);
    app.at(&server).refresh(second.refresh_token()).await.ok();

    let steps = server.admin("GET", "/activity?period=day", Null).await.ok().json["steps"].take();
    let counts =
        |index: usize| ["login", "refresh", "retry"].map(|name| steps[index]["requests"][name].as_u64().unwrap());
    assert_eq!([counts(21), counts(22), counts(23)], [[0, 0, 0], [1, 1, 1], [0, 1, 0]]);
}

async fn any_token_of_a_session_finds_it_and_is_not_used_up(backend: Backend) {
    let (server, app, first) =
        logged_in(backend, json!({"rotation": "until-used", "access_token_format": "opaque"})).await;
    let second = app.refresh(first.refresh_token()).await.ok();
    let find = async |token: &str| server.admin("POST", "/session-lookups", json!({"token": token})).await;
    for token in [first.refresh_token(), second.refresh_token(), &format!(" Bearer {}\n", second.access_token())] {
        assert_eq!(find(token).await.json["session_id"], first.json["session_id"]);
    }
    app.refresh(first.refresh_token()).await.ok();
    find("junk").await.assert_problem(404, "not one that this server issued");
}
