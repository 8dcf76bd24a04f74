//! What begins on one node can go on at another.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokenwheel_testkit::{Backend, Browser, TestClient, TestServer, on_both_stores};

use crate::pages::site::{PASSWORD, Site, exchange_as};

const HANDOFF: &str = "urn:tokenwheel:grant-type:handoff";
const AS_ITSELF: [(&str, &str); 1] = [("grant_type", "client_credentials")];

on_both_stores!(a_large_revocation_ends_all_that_match_and_no_more);

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn logins_need_no_sticky_routing_and_happen_once() {
    let site = Site::start(Backend::Postgres, json!({"grant_types": ["authorization_code", HANDOFF]})).await;
    let other = site.server.another_node().await;
    let apps = [site.client.clone(), site.client.at(&other)];

    // Signed in and consented here; the code comes from there.
    site.log_in(&[]).await.code();
    let there = Browser::new(&other);
    there.set_cookies(site.browser.cookies());
    let code = there.authorize(&site.request(&[])).await.code();
    let replies = join_all((0..8).map(|n| exchange_as(&apps[n % 2], &code, &[]))).await;
    let won: Vec<_> = replies.iter().filter(|reply| reply.status == 200).collect();
    assert_eq!((won.len(), replies.iter().filter(|reply| reply.status == 400).count()), (1, 7));
    for app in &apps {
        assert!(!app.is_active(won[0].access_token()).await, "the second use ends the session");
    }

    let fields = json!({"client_id": site.client.id, "subject": "id-alice", "scope": "read"});
    let grant = other.admin("POST", "/handoff-grants", fields).await.ok();
    let params = [("grant_type", HANDOFF), ("username", "alice"), ("grant", grant.text("grant"))];
    let replies = join_all((0..4).map(|n| apps[n % 2].token(&params))).await;
    assert_eq!([200, 400].map(|status| replies.iter().filter(|reply| reply.status == status).count()), [1, 3]);

    let forms = [Browser::new(&site.server).open("/sign-in").await, Browser::new(&other).open("/sign-in").await];
    let pages = join_all((0..14).map(|n| forms[n % 2].sign_in("alice", "wrong"))).await;
    assert_eq!([400, 429].map(|status| pages.iter().filter(|page| page.status == status).count()), [10, 4]);
    for form in &forms {
        assert_eq!(form.sign_in("alice", PASSWORD).await.status, 429);
    }
}

/// Nodes share their counts in the background.
async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    let wait = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    assert!(tokio::time::timeout(Duration::from_secs(30), wait).await.is_ok(), "never: {what}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run scripts/test"]
async fn more_nodes_allow_no_faster_guessing_at_a_client_secret() {
    let one = TestServer::start(Backend::Postgres).await;
    let two = one.another_node().await;
    let app = one.client(json!({"client_secret": "short", "grant_types": ["client_credentials"]})).await;
    let mut wrong = app.clone();
    wrong.secret = Some("wrong".into());
    let status = async |client: &TestClient, node: &TestServer| client.at(node).token(&AS_ITSELF).await.status;
    let shared = async |count: &str| one.database.sql("SELECT failures FROM throttles").await == [[count]];

    for _ in 0..20 {
        assert_eq!(status(&wrong, &one).await, 401);
    }
    eventually("20 guesses are shared", async || shared("20").await).await;
    assert_eq!(status(&wrong, &two).await, 401);
    eventually("the second node refuses", async || status(&app, &two).await == 429).await;

    one.clock.advance(60);
    eventually("the second node serves again", async || status(&app, &two).await == 200).await;
    assert!(shared("1").await, "the guess over the limit counts against the next minute");
}

async fn a_large_revocation_ends_all_that_match_and_no_more(backend: Backend) {
    let server = TestServer::start(backend).await;
    let (app, bystander) = (server.client(json!({"client_id": "app"})).await, server.client(json!({})).await);
    let (first, spared) = (server.mint(&app, "ann", "read").await, server.mint(&bystander, "ann", "read").await);
    let id = match backend {
        Backend::Sqlite => "randomblob(16)",
        Backend::Postgres => "decode(md5(n::text), 'hex')",
    };
    let rest = "client_id, subject, scope, created_at, generation, seen_generation, attempts, refreshed_at, \
        access_expires_at, permissions_version, refreshes, retries, reuses, events";
    let copies = format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 4500)
         INSERT INTO sessions (id, {rest}) SELECT {id}, {rest} FROM sessions, numbers WHERE client_id = 'app'"
    );
    server.database.sql(&copies).await;

    let revoked = server.admin("POST", "/revocations", json!({"client_id": "app"})).await.ok();
    assert_eq!(revoked.json["sessions"], 4501);
    assert_eq!(server.database.sql("SELECT COUNT(*) FROM sessions WHERE revoked_at IS NULL").await, [["1"]]);
    let steps = "SELECT COUNT(*) FROM feed WHERE kind = 'session' GROUP BY sequence ORDER BY sequence";
    assert_eq!(server.database.sql(steps).await, [["2000"], ["2000"], ["501"]]);
    assert_eq!(app.refresh(first.refresh_token()).await.status, 400);
    bystander.refresh(spared.refresh_token()).await.ok();
}
