//! Wrong guesses at a short client secret.

use serde_json::json;
use tokenwheel_testkit::{Backend, Reply, TestClient, TestServer, on_both_stores};

use crate::api::{AS_ITSELF, logged_in};

on_both_stores!(
    throttling_never_refuses_a_valid_refresh,
    only_the_clients_own_live_token_lifts_the_throttle,
    only_trusted_proxies_name_the_caller
);

fn short_secret() -> serde_json::Value {
    json!({"client_secret": "short", "grant_types": ["refresh_token", "client_credentials"]})
}

fn with_wrong_secret(app: &TestClient) -> TestClient {
    let mut wrong = app.clone();
    wrong.secret = Some("wrong".into());
    wrong
}

async fn status_from(app: &TestClient, forwarded_for: &str) -> u16 {
    Reply::to(app.form("/oauth/token", &AS_ITSELF).header("X-Forwarded-For", forwarded_for)).await.status
}

async fn use_up_guesses(app: &TestClient, forwarded_for: &str) {
    for _ in 0..20 {
        assert_eq!(status_from(&with_wrong_secret(app), forwarded_for).await, 401);
    }
}

async fn throttling_never_refuses_a_valid_refresh(backend: Backend) {
    let (server, app, first) = logged_in(backend, short_secret()).await;
    use_up_guesses(&app, "").await;
    let throttled = app.token(&AS_ITSELF).await;
    assert_eq!((throttled.status, throttled.header("retry-after")), (429, "60"));
    for _ in 0..2 {
        app.refresh(first.refresh_token()).await.ok();
    }
    app.revoke(first.refresh_token()).await.ok();
    server.clock.advance(60);
    app.token(&AS_ITSELF).await.ok();
}

/// Otherwise anybody with any token could tell a right guess from a wrong one without limit.
async fn only_the_clients_own_live_token_lifts_the_throttle(backend: Backend) {
    let (server, app, ended) = logged_in(backend, short_secret()).await;
    app.revoke(ended.refresh_token()).await.ok();
    let foreign = server.mint(&server.client(json!({"type": "public"})).await, "ann", "read").await;
    let long_replaced = server.mint(&app, "ann", "read").await;
    app.refresh(app.refresh(long_replaced.refresh_token()).await.refresh_token()).await.ok();
    use_up_guesses(&app, "").await;
    for token in [foreign.refresh_token(), ended.refresh_token(), long_replaced.refresh_token()] {
        assert_eq!([app.refresh(token).await.status, with_wrong_secret(&app).refresh(token).await.status], [429, 429]);
    }
}

async fn only_trusted_proxies_name_the_caller(backend: Backend) {
    for (trusted, other_callers_get) in [("127.0.0.0/8", 200), ("10.0.0.0/8", 429)] {
        let server =
            TestServer::start_with(backend, |settings| settings.trusted_proxies = vec![trusted.parse().unwrap()]).await;
        let app = server.client(short_secret()).await;
        use_up_guesses(&app, "2001:db8::1").await;
        for same_caller in ["2001:db8::2", "192.0.2.9, [2001:db8::1]:443, 127.0.0.2"] {
            assert_eq!(status_from(&app, same_caller).await, 429);
        }
        assert_eq!(status_from(&app, "2001:db8::1, 192.0.2.9").await, other_callers_get);
    }
}
