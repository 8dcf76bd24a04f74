//! A loopback server that sends whatever bytes a test wants, when the test wants.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};
use tokenwheel_client::Provider;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

#[derive(Clone, Debug)]
pub struct Seen {
    pub method: String,
    pub path: String,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl Seen {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    pub fn field(&self, name: &str) -> String {
        form_urlencoded::parse(self.body.as_bytes()).find(|(key, _)| key == name).unwrap_or_default().1.into_owned()
    }
}

/// Raw bytes. None at all drop the connection.
pub type Answer = Vec<u8>;

pub fn raw(status: u16, headers: &[&str], body: impl AsRef<[u8]>) -> Answer {
    let (headers, body) = (headers.iter().map(|line| format!("{line}\r\n")).collect::<String>(), body.as_ref());
    let head = format!("HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n", body.len());
    [head.as_bytes(), body].concat()
}

pub fn json(status: u16, body: Value) -> Answer {
    raw(status, &["Content-Type: application/json"], body.to_string())
}

pub fn error(status: u16, code: &str) -> Answer {
    json(status, json!({"error": code}))
}

/// The access token `A{n}` for 900 seconds, and the refresh token `R{n}`.
pub fn tokens(n: u32) -> Answer {
    json(200, json!({"access_token": format!("A{n}"), "refresh_token": format!("R{n}"), "expires_in": 900}))
}

pub fn redirect(status: u16, to: &str) -> Answer {
    raw(status, &[&format!("Location: {to}")], "")
}

type Handler = Box<dyn FnMut(&Seen) -> Answer + Send>;

#[derive(Clone)]
pub struct Mock {
    pub url: String,
    seen: watch::Sender<Vec<Seen>>,
    held: watch::Sender<bool>,
    script: Arc<Mutex<(VecDeque<Answer>, Handler)>>,
}

impl Mock {
    pub async fn start(handler: impl FnMut(&Seen) -> Answer + Send + 'static) -> Self {
        Self::start_with(None, handler).await
    }

    /// Gives `A2` and `R2` for `R1`, and so on, and refuses any but the latest token. `/revoke` says yes.
    pub async fn strict() -> Self {
        let mut current = 1;
        Self::start(move |seen| match seen.path.as_str() {
            "/token" if seen.field("refresh_token") == format!("R{current}") => {
                current += 1;
                tokens(current)
            }
            "/token" => error(400, "invalid_grant"),
            "/revoke" => raw(200, &[], ""),
            _ => raw(404, &[], ""),
        })
        .await
    }

    pub async fn start_with(tls: Option<TlsAcceptor>, handler: impl FnMut(&Seen) -> Answer + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self {
            url: format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap()),
            seen: watch::Sender::new(Vec::new()),
            held: watch::Sender::new(false),
            script: Arc::new(Mutex::new((VecDeque::new(), Box::new(handler)))),
        };
        let serving = mock.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (mock, tls) = (serving.clone(), tls.clone());
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => mock.serve(tls.accept(stream).await.ok()?).await,
                        None => mock.serve(stream).await,
                    }
                });
            }
        });
        mock
    }

    pub fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    pub fn provider(&self) -> Provider {
        Provider::new(&self.at("/token")).unwrap().client_id("app").revocation_url(&self.at("/revoke")).unwrap()
    }

    /// These come before the handler's answers.
    pub fn next(&self, answers: impl IntoIterator<Item = Answer>) {
        self.script.lock().0.extend(answers);
    }

    /// While held, requests are handled but not answered, except for revocations.
    pub fn hold(&self, held: bool) {
        self.held.send_replace(held);
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.borrow().clone()
    }

    pub fn last(&self) -> Seen {
        self.seen().pop().unwrap()
    }

    pub fn fields(&self, name: &str) -> Vec<String> {
        self.seen().iter().map(|seen| seen.field(name)).filter(|value| !value.is_empty()).collect()
    }

    pub async fn has_seen(&self, count: usize) {
        self.seen.subscribe().wait_for(|seen| seen.len() >= count).await.unwrap();
    }

    async fn serve(&self, stream: impl AsyncRead + AsyncWrite + Unpin) -> Option<()> {
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while stream.read_line(&mut head).await.ok()? > 2 {}
        let mut words = head.split(' ').map(str::to_owned);
        let headers = head.lines().filter_map(|line| line.split_once(": "));
        let headers: BTreeMap<_, _> = headers.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
        let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).await.ok()?;
        let seen = Seen { method: words.next()?, path: words.next()?, headers, body: String::from_utf8(body).unwrap() };
        let answer = {
            let (queue, handler) = &mut *self.script.lock();
            queue.pop_front().unwrap_or_else(|| handler(&seen))
        };
        self.seen.send_modify(|all| all.push(seen.clone()));
        self.held.subscribe().wait_for(|held| !held || seen.path == "/revoke").await.ok()?;
        stream.write_all(&answer).await.ok()?;
        stream.shutdown().await.ok()
    }
}
