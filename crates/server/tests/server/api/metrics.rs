//! Metrics and request ids.

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Reply, TestServer};

async fn scrape(server: &TestServer) -> String {
    Reply::to(server.request(Method::GET, "/metrics").bearer_auth(ADMIN_TOKEN)).await.ok().body
}

#[track_caller]
fn assert_has(metrics: &str, sample: &str) {
    assert!(metrics.lines().any(|line| line.strip_prefix("tokenwheel_") == Some(sample)), "no {sample} in {metrics}");
}

#[tokio::test]
async fn requests_are_counted_by_the_pattern_of_their_route() {
    let issuer = "http://127.0.0.1:1/auth".parse().unwrap();
    let server = TestServer::start_with(Backend::Sqlite, |settings| settings.issuer = Some(issuer)).await;
    let app = server.client(json!({})).await;
    let tokens = server.mint(&app, "ann", "read").await;
    app.refresh(tokens.refresh_token()).await.ok();
    app.refresh("chosen").await;
    Reply::to(app.form("/auth/oauth/token", &[])).await;
    for path in ["/chosen", "/auth/chosen", "/admin/v1/users/chosen", "/auth/admin/v1/users/chosen?chosen"] {
        Reply::to(server.request("chosen".parse().unwrap(), path)).await;
    }

    let metrics = scrape(&server).await;
    assert!(!metrics.contains("chosen") && !metrics.contains("/auth/"), "{metrics}");
    for sample in [
        r#"http_requests_total{route="/oauth/token",status="2xx"} 1"#,
        r#"http_requests_total{route="/oauth/token",status="4xx"} 2"#,
        r#"http_requests_total{route="/oauth/token",status="5xx"} 0"#,
        r#"http_requests_total{route="/admin/v1/users/{id}",status="4xx"} 2"#,
        r#"http_requests_total{route="none",status="4xx"} 2"#,
        r#"http_request_duration_seconds_count{route="/admin/v1/sessions"} 1"#,
        r#"http_request_duration_seconds_count{route="/oauth/token"} 3"#,
        "database_up 1",
        "webhook_backlog 0",
    ] {
        assert_has(&metrics, sample);
    }

    // Its own server answers 404, so the event stays queued.
    server.admin("POST", "/webhooks", json!({"url": format!("{}/nowhere", server.url)})).await.ok();
    app.revoke(tokens.refresh_token()).await.ok();
    assert_has(&scrape(&server).await, "webhook_backlog 1");

    server.server.store().close().await;
    app.introspect(tokens.refresh_token()).await;
    let metrics = scrape(&server).await;
    assert_has(&metrics, "database_up 0");
    assert_has(&metrics, r#"http_requests_total{route="/oauth/introspect",status="5xx"} 1"#);
}

#[tokio::test]
async fn a_request_id_is_taken_only_from_a_trusted_proxy_and_only_if_harmless() {
    let (longest, too_long) = ("a".repeat(64), "a".repeat(65));
    for (proxy, is_trusted) in [("127.0.0.1/32", true), ("127.0.0.2/32", false)] {
        let proxies = vec![proxy.parse().unwrap()];
        let server = TestServer::start_with(Backend::Sqlite, |settings| settings.trusted_proxies = proxies).await;
        let mut generated = std::collections::HashSet::new();
        let harmless = ["6f1c-Edge.2", longest.as_str()];
        for given in harmless.into_iter().chain(["", too_long.as_str(), "a b", "a\"b", "é", "tw_rt_AQID"]) {
            for path in ["/oauth/token", "/sign-in", "/missing"] {
                let reply =
                    Reply::to(server.request(Method::POST, path).header("x-request-id", given.as_bytes())).await;
                let id = reply.header("x-request-id").to_owned();
                if is_trusted && harmless.contains(&given) {
                    assert_eq!(id, given);
                } else {
                    assert!(id.len() == 16 && generated.insert(id), "{given:?} at {path}");
                }
            }
        }
    }
}
