//! Refusals, slow senders and shutdown. The harness in `faults/` has the floods.

use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{ADMIN_TOKEN, Backend, Reply, TestServer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

const PROBE: &str = "GET /health/live HTTP/1.1\r\nHost: test\r\n\r\n";

async fn send(stream: &mut TcpStream, text: &str) -> String {
    stream.write_all(text.as_bytes()).await.unwrap();
    let mut answer = vec![0; 4096];
    let length = stream.read(&mut answer).await.unwrap();
    String::from_utf8_lossy(&answer[..length]).into_owned()
}

#[tokio::test]
async fn a_refusal_has_a_request_id_and_is_counted_under_its_route() {
    let server = TestServer::start_with(Backend::Sqlite, |settings| settings.max_requests = 1).await;
    let app = server.client(json!({"rotation": "never"})).await;
    let tokens = server.mint(&app, "ann", "read").await;
    let mut refused = Vec::new();
    for _ in 0..50 {
        let burst: JoinSet<Reply> = (0..16).map(|_| Reply::to(app.refresh_request(tokens.refresh_token()))).collect();
        refused.extend(burst.join_all().await.into_iter().filter(|reply| reply.status != 200));
        if !refused.is_empty() {
            break;
        }
    }
    assert!(!refused.is_empty(), "no request was refused");
    for reply in &refused {
        reply.assert_error(503, "temporarily_unavailable", "overloaded");
        assert_eq!((reply.header("retry-after"), reply.header("x-request-id").len()), ("1", 16));
    }
    let metrics = Reply::to(server.request(Method::GET, "/metrics").bearer_auth(ADMIN_TOKEN)).await.ok().body;
    let sample = format!(r#"tokenwheel_http_requests_total{{route="/oauth/token",status="5xx"}} {}"#, refused.len());
    assert!(metrics.lines().any(|line| line == sample), "no {sample} in {metrics}");
}

#[tokio::test]
async fn slow_senders_keep_nobody_out() {
    let server = TestServer::start_with(Backend::Sqlite, |settings| settings.max_requests = 1).await;
    let head = "POST /oauth/token HTTP/1.1\r\nHost: test\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n";
    let mut waiting = Vec::new();
    for _ in 0..3 {
        let mut stream = TcpStream::connect(server.server.address()).await.unwrap();
        assert!(send(&mut stream, head).await.starts_with("HTTP/1.1 100"));
        waiting.push(stream);
    }
    server.get("/oauth/jwks").await.ok();
}

#[tokio::test]
async fn a_shutdown_first_fails_readiness_and_goes_on_serving() {
    let server =
        TestServer::start_with(Backend::Sqlite, |settings| settings.shutdown_delay = Duration::from_secs(600)).await;
    let mut kept_alive = TcpStream::connect(server.server.address()).await.unwrap();
    assert!(!send(&mut kept_alive, PROBE).await.contains("connection: close"));
    let meanwhile = async {
        assert_eq!(server.get("/health/ready").await.status, 503);
        server.get("/oauth/jwks").await.ok();
        let answer = send(&mut kept_alive, PROBE).await;
        assert!(answer.starts_with("HTTP/1.1 200") && answer.contains("connection: close"), "{answer}");
    };
    tokio::select! {
        biased;
        () = server.server.shutdown() => panic!("it did not wait"),
        () = meanwhile => {}
    }
}

#[tokio::test]
async fn a_shutdown_answers_a_connection_that_has_only_just_opened() {
    let server = TestServer::start(Backend::Sqlite).await;
    let address = server.server.address();
    let mut new = TcpStream::connect(address).await.unwrap();
    let late = async {
        while TcpStream::connect(address).await.is_ok() {
            tokio::task::yield_now().await;
        }
        send(&mut new, PROBE).await
    };
    let ((), answer) = tokio::join!(server.server.shutdown(), late);
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
}

/// With no room at all, every limited request is refused, and each class refuses in a shape of its own.
#[tokio::test]
async fn routes_fall_into_their_classes() {
    let server = TestServer::start_with(Backend::Sqlite, |settings| {
        settings.max_requests = 0;
        settings.issuer = Some("https://login.example/id".parse().unwrap());
    })
    .await;
    for (paths, class) in [
        ("/oauth/token /id/oauth/token /token_refresh /oauth/access_token.json", "issues tokens"),
        ("/oauth/introspect /oauth/revoke /oauth/check /oauth/jwks /oauth/userinfo /oauth/proofs", "uses tokens"),
        ("/oauth/check/orders /oauth/check/health/live /oauth/check/admin/v1/x", "uses tokens"),
        ("/admin/v1/revocations /admin/v1/users/token /metrics", "operators"),
        ("/ /sign-in /oauth/authorize /session/login /account/tokens", "others"),
        ("/health/live /health/ready /oauth/revocations", "unlimited"),
        // What a caller puts in a path chooses no class.
        ("/console/apps/token /console/users/metrics /cardholders/check /nowhere/health/live", "others"),
    ] {
        for path in paths.split(' ') {
            let reply = Reply::to(server.request(Method::GET, path).header("accept", "text/html")).await;
            let found = match reply.header("content-type") {
                _ if reply.status != 503 => "unlimited",
                "application/json" if reply.json["message"].is_string() => "issues tokens",
                "application/json" => "uses tokens",
                "application/problem+json" => "operators",
                _ => "others",
            };
            assert_eq!(found, class, "{path}");
        }
    }
}
