//! The user explorer and its export.

use serde_json::json;
use tokenwheel_testkit::{Backend, on_both_stores};

use crate::console::desk::Desk;

on_both_stores!(only_what_is_shared_is_shown_searched_and_exported, an_export_holds_every_page);

const EXPORT: &str = "/console/dashboard/shop/users.csv";

async fn sharing_names(backend: Backend) -> Desk {
    let desk = Desk::start(backend).await;
    desk.server.admin("PUT", "/scopes/read", json!({"attributes": ["name"]})).await.ok();
    desk
}

async fn add(desk: &Desk, id: &str, name: &str, scope: &str) {
    let user = json!({"id": id, "username": format!("login-{id}"), "attributes": {"name": name, "pin": "private"}});
    desk.server.admin("POST", "/users", user).await.ok();
    desk.consent(id, "shop", scope).await;
}

async fn only_what_is_shared_is_shown_searched_and_exported(backend: Backend) {
    let desk = sharing_names(backend).await;
    add(&desk, "u1", "Éva", "read").await;
    add(&desk, "u2", "Withheld", "write").await;
    for route in ["/console/dashboard/shop", EXPORT] {
        let all = desk.open(route).await.reply.ok().body;
        assert!(all.contains("Éva") && all.contains("u2"), "{all}");
        assert!(["Withheld", "private", "login-u"].iter().all(|hidden| !all.contains(hidden)), "{all}");
    }
    desk.open("/console/dashboard/shop?search=withheld").await.assert_shows(200, "There are no such users.");
    let export = desk.open("/console/dashboard/shop?search=%C3%A9va").await.click("Export CSV").await;
    assert_eq!(export.header("content-type"), "text/csv; charset=utf-8");
    let expected = format!(
        "\"user_id\",\"authorized\",\"consented_at\",\"scopes\",\"name\"\r\n\"u1\",\"false\",\"{}\",\"read\",\"Éva\"\r\n",
        desk.server.clock.now()
    );
    assert_eq!(export.body.trim_start_matches('\u{feff}'), expected);
    desk.open(&format!("{EXPORT}?status=maybe")).await.assert_shows(400, "status");

    let log = desk.api("/audit-log?action=export_users&actor=operator:id-olga&target=shop").await;
    let details: Vec<_> = log["items"].as_array().unwrap().iter().map(|entry| &entry["detail"]).collect();
    assert_eq!(details, [&json!({"filters": ["search"]}), &json!({"filters": []})]);
}

async fn an_export_holds_every_page(backend: Backend) {
    let desk = sharing_names(backend).await;
    let users = "WITH RECURSIVE numbers (n) AS (SELECT 1000 UNION ALL SELECT n + 1 FROM numbers WHERE n < 2100)
        INSERT INTO users (id, kind, disabled, permissions_version, epoch, created_at, attributes)
        SELECT 'u' || n, 'person', 0, 0, 1, 0, '{}' FROM numbers";
    let consents = "INSERT INTO consents (subject, client_id, granted, declined, updated_at)
        SELECT id, 'shop', 'read', '', 0 FROM users WHERE id LIKE 'u%'";
    desk.server.database.sql(users).await;
    desk.server.database.sql(consents).await;
    let export = desk.open(EXPORT).await;
    let ids: Vec<_> = export.body.lines().skip(1).map(|line| line[1..6].to_owned()).collect();
    assert_eq!(ids, (1000..=2100).map(|number| format!("u{number}")).collect::<Vec<_>>());
}

#[tokio::test]
async fn no_exported_cell_is_a_formula() {
    let desk = sharing_names(Backend::Sqlite).await;
    let cases = [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        (" \t=1", " \t'=1"),
        ("＝1", "'＝1"),
        ("a;=1", "a;'=1"),
        ("a\r\n\"=1", "a\r\n\"\"'=1"),
        ("Ann-Marie, \"A\" a@b.example", "Ann-Marie, \"\"A\"\" a@b.example"),
    ];
    for (index, (name, _)) in cases.iter().enumerate() {
        add(&desk, &format!("={index}"), name, "read").await;
    }
    let (export, now) = (desk.open(EXPORT).await, desk.server.clock.now());
    for (index, (_, cell)) in cases.iter().enumerate() {
        let line = format!("\r\n\"'={index}\",\"false\",\"{now}\",\"read\",\"{cell}\"\r\n");
        assert!(export.body.contains(&line), "expected {line:?} in {:?}", export.body);
    }
}
