//! Every URL here has the mock's port and every name resolves to the mock's address, so even a
//! broken guard could reach nothing else.

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use super::*;
use crate::settings::TlsFiles;

struct Mock {
    port: u16,
    connections: Arc<AtomicUsize>,
}

impl Mock {
    async fn start(tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let mock = Self { port: listener.local_addr().unwrap().port(), connections: Arc::default() };
        let connections = mock.connections.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                connections.fetch_add(1, Ordering::SeqCst);
                let tls = tls.clone();
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => answer(tls.accept(stream).await?).await,
                        None => answer(stream).await,
                    }
                });
            }
        });
        mock
    }

    fn url(&self, origin: &str, path: &str) -> Url {
        format!("{origin}:{}{path}", self.port).parse().unwrap()
    }
}

async fn answer(stream: impl AsyncRead + AsyncWrite + Unpin) -> std::io::Result<()> {
    let (mut stream, mut request) = (BufReader::new(stream), String::new());
    while !request.ends_with("\r\n\r\n") && stream.read_line(&mut request).await? > 0 {}
    let path = request.split(' ').nth(1).unwrap_or_default();
    let (head, body) = match path {
        "/" => ("200 OK\r\nCache-Control: public, Max-Age=600\r\nAge: 100", "{}".to_owned()),
        "/full" => ("200 OK", "x".repeat(MAX_BYTES)),
        "/large" => ("200 OK\r\nCache-Control: no-store", "x".repeat(MAX_BYTES + 1)),
        "/moved" => ("302 Found\r\nLocation: /", String::new()),
        "/down" => ("503 Unavailable", String::new()),
        "/stalls" => ("200 OK\r\nContent-Length: 2", "{".to_owned()),
        _ => ("404 Not Found", String::new()),
    };
    stream.write_all(format!("HTTP/1.1 {head}\r\n\r\n{body}").as_bytes()).await?;
    if path == "/stalls" {
        std::future::pending::<()>().await;
    }
    stream.shutdown().await
}

fn fetcher(settings: &Settings) -> Fetcher {
    Fetcher::with_lookup(settings, Arc::new(|_| Ok(vec![Ipv4Addr::LOCALHOST.into()]))).unwrap()
}

fn allowing_loopback() -> Settings {
    Settings { fetch_networks: vec!["127.0.0.1/32".parse().unwrap()], ..Settings::default() }
}

#[tokio::test]
async fn a_private_address_gets_no_connection() {
    let (mock, fetcher) = (Mock::start(None).await, fetcher(&Settings::default()));
    for host in ["app.test", "localhost", "127.0.0.1", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        for (scheme, refusal) in [("https", FetchError::NotPublic), ("http", FetchError::NotHttps)] {
            let error = fetcher.get(&mock.url(&format!("{scheme}://{host}"), "/")).await.unwrap_err();
            assert_eq!((error, error.is_temporary()), (refusal, false), "{scheme} {host}");
        }
    }
    assert_eq!(fetcher.get(&mock.url("ftp://app.test", "/")).await.unwrap_err(), FetchError::NotHttps);
    assert_eq!(fetcher.get(&mock.url("https://me@app.test", "/")).await.unwrap_err(), FetchError::Credentials);
    assert_eq!(mock.connections.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn an_allowed_host_is_held_to_the_limits() {
    let (mock, mut fetcher) = (Mock::start(None).await, fetcher(&allowing_loopback()));
    let fetched = fetcher.get(&mock.url("http://app.test", "/")).await.unwrap();
    assert_eq!((&fetched.body[..], fetched.max_age), (&b"{}"[..], Some(500)));
    let fetched = fetcher.get(&mock.url("http://127.0.0.1", "/full")).await.unwrap();
    assert_eq!((fetched.body.len(), fetched.max_age), (MAX_BYTES, None));
    for (path, expected, temporary) in [
        ("/large", FetchError::TooLarge, false),
        ("/moved", FetchError::Redirect, false),
        ("/missing", FetchError::Status(404), false),
        ("/down", FetchError::Status(503), true),
    ] {
        let error = fetcher.get(&mock.url("http://app.test", path)).await.unwrap_err();
        assert_eq!((error, error.is_temporary()), (expected, temporary));
    }

    fetcher.timeout = Duration::from_millis(100);
    let all_turns = fetcher.turns.try_acquire_many(AT_ONCE as u32).unwrap();
    assert_eq!(fetcher.get(&mock.url("http://app.test", "/")).await.unwrap_err(), FetchError::TimedOut);
    assert_eq!(mock.connections.load(Ordering::SeqCst), 6);
    drop(all_turns);
    assert_eq!(fetcher.get(&mock.url("http://app.test", "/stalls")).await.unwrap_err(), FetchError::TimedOut);
}

#[tokio::test]
async fn an_extra_authority_is_trusted_for_its_own_names() {
    let folder = tempfile::tempdir().unwrap();
    let files = TlsFiles { cert: folder.path().join("cert.pem"), key: folder.path().join("key.pem") };
    let issued = rcgen::generate_simple_self_signed(["app.test".to_owned()]).unwrap();
    std::fs::write(&files.cert, issued.cert.pem()).unwrap();
    std::fs::write(&files.key, issued.signing_key.serialize_pem()).unwrap();
    let mock = Mock::start(Some(crate::http::load_tls(&files).unwrap())).await;

    let url = mock.url("https://app.test", "/");
    assert_eq!(fetcher(&allowing_loopback()).get(&url).await.unwrap_err(), FetchError::Certificate);
    let trusting = fetcher(&Settings { fetch_ca_file: Some(files.cert), ..allowing_loopback() });
    assert_eq!(trusting.get(&url).await.unwrap().body, "{}");
    assert_eq!(trusting.get(&mock.url("https://other.test", "/")).await.unwrap_err(), FetchError::Certificate);

    let mistaken = Fetcher::new(&Settings { fetch_ca_file: Some(files.key), ..Settings::default() });
    assert!(mistaken.err().unwrap().contains("holds no PEM certificate"));
}
