//! The feed's wire format and guarantees.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, Reply, on_both_stores};

use crate::world::{World, eventually};

on_both_stores!(
    a_bulk_revocation_spans_pages,
    an_entry_that_changes_between_pages_is_not_lost,
    a_cursor_from_another_history_starts_again,
    waiting_polls_wake_for_news,
    a_fault_or_a_shutdown_ends_a_wait_with_503,
);

async fn poll(w: &World, params: &[(&str, &str)]) -> Reply {
    Reply::to(w.api.form("/oauth/revocations", params)).await
}

async fn after(w: &World, page: &Reply) -> Reply {
    poll(w, &[("cursor", page.text("cursor"))]).await.ok()
}

async fn wait_after(w: &World, page: &Reply) -> Reply {
    poll(w, &[("cursor", page.text("cursor")), ("wait_ms", "30000")]).await
}

fn listed(page: &Reply, member: &str) -> Vec<String> {
    page.json["entries"].as_array().unwrap().iter().map(|entry| entry[member].as_str().unwrap().to_owned()).collect()
}

/// Gives polls time to start waiting. The tests hold whether or not they have.
async fn a_moment() {
    tokio::time::sleep(Duration::from_millis(150)).await;
}

async fn a_bulk_revocation_spans_pages(backend: Backend) {
    let w = World::new(backend).await;
    let mut page = poll(&w, &[]).await.ok();
    assert_eq!(
        [&page.json["reset"], &page.json["more"], &page.json["entries"]],
        [&json!(true), &json!(false), &json!([])]
    );
    let jwks = w.server.get("/oauth/jwks").await.json;
    let published: Vec<_> = jwks["keys"].as_array().unwrap().iter().map(|key| &key["kid"]).collect();
    let valid = page.json["keys"].as_array().unwrap();
    assert!(valid.len() == published.len() && valid.iter().all(|id| published.contains(&id)));

    let sessions = join_all((0..7).map(|_| w.login("ann"))).await;
    let mut expected: Vec<_> = sessions.iter().map(|session| session.text("session_id")).collect();
    expected.sort_unstable();
    w.admin("POST", "/revocations", json!({"subject": "ann"})).await;
    let mut found = Vec::new();
    for more in [true, true, false] {
        page = poll(&w, &[("cursor", page.text("cursor")), ("limit", "3")]).await.ok();
        assert_eq!([&page.json["reset"], &page.json["more"]], [false, more]);
        found.extend(listed(&page, "id"));
    }
    assert_eq!(found, expected);
    let expiry = w.server.clock.now().seconds() + 900 + 600;
    assert_eq!(page.json["entries"], json!([{"type": "session", "id": expected[6], "exp": expiry}]));
    let quiet = poll(&w, &[("cursor", page.text("cursor")), ("wait_ms", "20")]).await.ok();
    assert_eq!((&quiet.json["entries"], quiet.text("cursor")), (&json!([]), page.text("cursor")));
}

async fn an_entry_that_changes_between_pages_is_not_lost(backend: Backend) {
    let w = World::new(backend).await;
    for jti in ["a", "b", "c"] {
        w.revoke_jti(jti).await;
    }
    let first = poll(&w, &[("limit", "1")]).await.ok();
    w.revoke_jti("b").await;
    w.revoke_jti("a").await;
    assert_eq!(listed(&after(&w, &first).await, "jti"), ["c", "b", "a"]);
}

async fn a_cursor_from_another_history_starts_again(backend: Backend) {
    let mut w = World::new(backend).await;
    w.revoke_jti("kept").await;
    let shared = poll(&w, &[]).await.ok();
    w.back_up().await;
    w.revoke_jti("lost").await;
    let ahead = after(&w, &shared).await;
    w.restore().await;
    // The restored feed is behind the cursor, then level with it, then past it.
    let mut expected = vec!["kept"];
    for next in ["first", "second", "third"] {
        let page = wait_after(&w, &ahead).await.ok();
        assert_eq!(page.json["reset"], true);
        assert_eq!(listed(&page, "jti"), expected);
        w.revoke_jti(next).await;
        expected.push(next);
    }
    assert_eq!(listed(&after(&w, &shared).await, "jti"), expected[1..]);
    for cursor in ["nonsense", "2.0.0.0.0..", "1.-9223372036854775808.0.0.0.\0.", "1.10000.5.0.0.."] {
        let page = poll(&w, &[("cursor", cursor)]).await.ok();
        assert_eq!(page.json["reset"], true, "{cursor}");
    }
}

async fn waiting_polls_wake_for_news(backend: Backend) {
    let w = World::new(backend).await;
    let start = poll(&w, &[]).await.ok();
    let waiting = join_all((0..20).map(|_| wait_after(&w, &start)));
    let news = async {
        a_moment().await;
        w.revoke_jti("news").await;
    };
    let (pages, ()) =
        tokio::time::timeout(Duration::from_secs(20), async { tokio::join!(waiting, news) }).await.unwrap();
    assert!(pages.iter().all(|page| listed(page, "jti") == ["news"]));

    // A key that went between two polls is news too.
    w.withdraw_key("rs256").await;
    let page = tokio::time::timeout(Duration::from_secs(20), wait_after(&w, &pages[0])).await.unwrap();
    assert_eq!(page.json["keys"].as_array().unwrap().len(), 2);
}

async fn a_fault_or_a_shutdown_ends_a_wait_with_503(backend: Backend) {
    let w = World::new(backend).await;
    let start = poll(&w, &[]).await.ok();
    let (reply, _) = tokio::join!(wait_after(&w, &start), async {
        a_moment().await;
        w.server.database.sql("ALTER TABLE feed_marks RENAME TO hidden").await
    });
    reply.assert_error(503, "temporarily_unavailable", "cannot answer");
    assert_eq!(reply.header("retry-after"), "1");
    w.server.database.sql("ALTER TABLE hidden RENAME TO feed_marks").await;

    let (reply, ()) = tokio::join!(wait_after(&w, &start), async {
        // The wait has begun by the time that a later one has run out.
        poll(&w, &[("cursor", start.text("cursor")), ("wait_ms", "300")]).await.ok();
        w.server.server.shutdown().await;
    });
    reply.assert_error(503, "temporarily_unavailable", "shutting down");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn a_slow_transaction_is_not_overtaken() {
    let w = World::new(Backend::Postgres).await;
    let url = std::env::var("TOKENWHEEL_TEST_POSTGRES").unwrap();
    let (holder, connection) = tokio_postgres::connect(&url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    let schema = w.server.database.sql("SELECT current_schema()").await.concat().concat();
    let pid: i32 = holder.query_one("SELECT pg_backend_pid()", &[]).await.unwrap().get(0);
    // The real revocation of "slow" takes its sequence number, then waits for this row.
    holder.batch_execute(&format!("BEGIN; INSERT INTO {schema}.feed VALUES ('token', 'slow', 0, 0)")).await.unwrap();
    let waiting_for =
        |pids: &str| format!("SELECT pid FROM pg_stat_activity WHERE pg_blocking_pids(pid) && ARRAY({pids})");
    let slow = waiting_for(&format!("SELECT {pid}"));
    let finds = async |sql: &str| !w.server.database.sql(sql).await.is_empty();

    let fast = async {
        eventually("the first is held", async || finds(&slow).await).await;
        w.revoke_jti("fast").await;
    };
    let reader = async {
        let queued_or_done = format!("{} UNION SELECT 1 FROM feed", waiting_for(&slow));
        eventually("the second has had its chance", async || finds(&queued_or_done).await).await;
        let page = poll(&w, &[]).await.ok();
        holder.batch_execute("ROLLBACK").await.unwrap();
        page
    };
    let ((), (), meanwhile) = tokio::join!(w.revoke_jti("slow"), fast, reader);
    assert_eq!([listed(&meanwhile, "jti"), listed(&after(&w, &meanwhile).await, "jti")].concat(), ["slow", "fast"]);
}

#[tokio::test]
async fn the_ring_of_marks_wraps_around() {
    let w = World::new(Backend::Sqlite).await;
    let start = poll(&w, &[]).await.ok();
    w.server.database.sql("UPDATE meta SET feed_sequence = 9998").await;
    w.revoke_jti("last").await;
    let recent = after(&w, &start).await;
    w.revoke_jti("wrapped").await;
    assert_eq!(listed(&after(&w, &recent).await, "jti"), ["wrapped"]);
    assert_eq!((&recent.json["reset"], &after(&w, &start).await.json["reset"]), (&json!(false), &json!(true)));
}

#[tokio::test]
async fn only_a_resource_server_may_follow_it() {
    let w = World::new(Backend::Sqlite).await;
    let metadata: Value = w.server.get("/.well-known/oauth-authorization-server").await.json;
    let url = metadata["tokenwheel_revocations_endpoint"].as_str().unwrap();
    Reply::to(w.server.http.post(url)).await.assert_error(401, "invalid_client", "no client");
    Reply::to(w.app.form("/oauth/revocations", &[])).await.assert_error(400, "unauthorized_client", "resource_server");
    for (name, value) in [("limit", "0"), ("limit", "1001"), ("wait_ms", "-1"), ("wait_ms", "30001")] {
        poll(&w, &[(name, value)]).await.assert_error(400, "invalid_request", name);
    }
}
