//! Limits of size and time. No store is involved, so one backend is enough.

use std::time::Duration;

use tokenwheel_testkit::{Backend, TestServer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const HEAD: &str = "POST /oauth/token HTTP/1.1\r\nHost: test\r\nConnection: close\r\n";
const LIMIT: usize = 64 * 1024;

/// Sends `text` and no more, and gives all that comes back until the server hangs up.
async fn exchange(server: &TestServer, text: &str) -> String {
    let mut stream = TcpStream::connect(server.server.address()).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    let mut answer = String::new();
    // A reset after the answer is as good as a close.
    let _closed = tokio::time::timeout(Duration::from_secs(15), stream.read_to_string(&mut answer)).await.unwrap();
    answer
}

#[tokio::test]
async fn bodies_over_64_kib_are_refused_without_waiting_for_the_rest() {
    let server = TestServer::start(Backend::Sqlite).await;
    let (full, over) = ("a".repeat(LIMIT), LIMIT + 1);
    for (rest, expected) in [
        (format!("Content-Length: {LIMIT}\r\n\r\n{full}"), "HTTP/1.1 400"),
        (format!("Content-Length: {over}\r\n\r\n"), "HTTP/1.1 413"),
        (format!("Transfer-Encoding: chunked\r\n\r\n{LIMIT:x}\r\n{full}\r\n0\r\n\r\n"), "HTTP/1.1 400"),
        (format!("Transfer-Encoding: chunked\r\n\r\n{over:x}\r\n{full}a"), "HTTP/1.1 413"),
    ] {
        let answer = exchange(&server, &format!("{HEAD}{rest}")).await;
        assert!(answer.starts_with(expected) && answer.contains("invalid_request"), "{answer}");
    }
}

#[tokio::test]
async fn slow_and_silent_connections_are_dropped() {
    let brief = Duration::from_millis(300);
    let server = TestServer::start_with(Backend::Sqlite, |settings| {
        (settings.idle_timeout, settings.read_timeout) = (brief, brief)
    })
    .await;
    let half_a_body = format!("{HEAD}Content-Length: 99\r\n\r\ngrant_type=");
    let (silent, half_a_head, half_a_body, kept_alive) = tokio::join!(
        exchange(&server, ""),
        exchange(&server, HEAD),
        exchange(&server, &half_a_body),
        exchange(&server, "GET /health/live HTTP/1.1\r\nHost: test\r\n\r\n")
    );
    assert_eq!([silent, half_a_head], ["", ""]);
    assert!(half_a_body.starts_with("HTTP/1.1 408"), "{half_a_body}");
    assert!(kept_alive.starts_with("HTTP/1.1 200"), "{kept_alive}");
}
