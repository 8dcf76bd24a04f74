//! A change in the console is recorded as the same change over HTTP is.

use serde_json::{Value, json};
use tokenwheel_store::AuditEntry;
use tokenwheel_testkit::Backend;

use crate::console::desk::{CONFIRMED, Desk};

/// Oldest first, without what differs between two servers.
async fn entries(desk: &Desk, actor: &str) -> Vec<Value> {
    let log = desk.api(&format!("/audit-log?actor={actor}")).await;
    let entries = log["items"].as_array().unwrap().iter().rev();
    entries.map(|entry| json!([entry["action"], entry["target"], entry["detail"]])).collect()
}

#[tokio::test]
async fn the_console_and_the_api_write_the_same_entries() {
    let (console, api) = (Desk::start(Backend::Sqlite).await, Desk::start(Backend::Sqlite).await);
    let from_setting_up = entries(&api, "admin-token").await.len();
    let ann = json!({"id": "ann", "username": "ann", "password": "correct horse", "attributes": {}});
    let changes = [
        ("new-user", "id=ann&username=ann&password=correct horse", "POST /users", ann),
        ("users/ann/disable", "", "PATCH /users/ann", json!({"disabled": true})),
        ("apps/shop/enable", "", "PATCH /clients/shop", json!({"disabled": false})),
        ("apps/shop/secret", "overlap_seconds=1h", "POST /clients/shop/secret", json!({"overlap_seconds": 3600})),
        ("apps/shop/owners", "user=ann", "PUT /clients/shop/owners/ann", Value::Null),
        ("settings/admin-tokens", "name=ci&rights=all", "POST /admin-tokens", json!({"name": "ci", "rights": ["all"]})),
        ("signing-keys/rotate", "", "POST /signing-key-rotations", json!({})),
        ("incident", "client_id=shop", "POST /revocations", json!({"client_id": "shop", "dry_run": false})),
        ("users/ann/delete", "", "DELETE /users/ann", Value::Null),
    ];
    for (route, form, request, body) in &changes {
        let fields: Vec<_> = form.split('&').filter_map(|pair| pair.split_once('=')).chain([CONFIRMED]).collect();
        console.post(&format!("/console/{route}"), &fields).await;
        let (method, path) = request.split_once(' ').unwrap();
        api.server.admin(method, path, body.clone()).await.ok();
    }
    // Neither a count, a failure nor a look-up is a change.
    assert_eq!(console.post("/console/incident", &[("client_id", "shop")]).await.status, 200);
    assert_eq!(console.post("/console/users/ann/enable", &[]).await.status, 404);
    let minted = console.server.mint(&console.app, "bob", "read").await;
    assert_eq!(console.post("/console/session-lookup", &[("token", minted.refresh_token())]).await.status, 303);

    let recorded = entries(&console, "operator:id-olga").await;
    assert_eq!(recorded.len(), changes.len());
    assert_eq!(recorded, entries(&api, "admin-token").await[from_setting_up..]);
}

#[tokio::test]
async fn a_real_revocation_never_looks_like_a_dry_run() {
    let desk = Desk::start(Backend::Sqlite).await;
    desk.post("/console/incident", &[("client_id", "shop"), CONFIRMED]).await.ok();
    // As release 0.1.0 recorded one.
    let detail = json!({"client_id": "old", "fields": ["client_id", "dry_run"]});
    let old =
        AuditEntry::new("admin-token".to_owned(), "revoke_sessions", Some("old"), detail, desk.server.clock.now());
    desk.server.server.store().audit(old).await.unwrap();
    let log = desk.open("/console/audit-log?action=revoke_sessions").await;
    assert!(log.body.contains("target=shop") && log.body.contains("target=old") && !log.body.contains("dry_run"));
}

#[tokio::test]
async fn entries_are_shown_in_words_and_found_by_them() {
    let desk = Desk::start(Backend::Sqlite).await;
    let (server, store) = (&desk.server, desk.server.server.store());
    // An app with a user's id must not lend the user its name.
    server.client(json!({"client_id": "id-olga", "name": "Twin"})).await;
    server.admin("POST", "/clients/id-olga/secret", json!({"overlap_seconds": 7200})).await.ok();
    server.admin("PUT", "/scopes/read", json!({"privileged": true})).await.ok();
    server.admin("POST", "/revocations", json!({"created_before": "2001-02-03T04:05:06Z"})).await.ok();
    let olga = store.user("id-olga").await.unwrap().unwrap();
    store.confirm_email(&olga, "olga@example.com", server.clock.now()).await.unwrap().unwrap();
    for (action, shown) in [
        ("Replace client secret", &[">Twin</a>", ">overlap<", ">2 hours<"][..]),
        ("Define scope", &[">privileged<", ">yes<"]),
        ("Revoke sessions", &[">created before<", ">2001-02-03 04:05:06<"]),
        ("E-mail verified", &[">olga</a><code class=\"under\">id-olga<", ">new address<"]),
    ] {
        let log = desk.open(&format!("/console/audit-log?action={action}")).await;
        log.assert_shows(200, &format!(">{action}</a>"));
        shown.iter().for_each(|words| log.assert_shows(200, words));
    }
}
