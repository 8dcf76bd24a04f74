//! A bad network in front of the server and the API. It sees every request, and can lose a reply.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Result, ensure};
use axum::body::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::USER_AGENT;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::TcpListener;

use crate::transcript::{Exchange, fields_of};

/// What the client and the verifier fetch by themselves, which is no part of any story.
const BACKGROUND: [&str; 4] = ["/.well-known/", "/oauth/jwks", "/oauth/revocations", "/oauth/introspect"];

pub struct Network {
    http: reqwest::Client,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` between steps.
    seen: Option<Vec<Exchange>>,
    is_losing: bool,
    /// The latest answer with a refresh token that arrived.
    overheard: Value,
}

impl Network {
    pub fn new(http: reqwest::Client) -> Arc<Self> {
        Arc::new(Self { http, state: Mutex::default() })
    }

    pub fn relay(self: &Arc<Self>, listener: TcpListener, to: SocketAddr) {
        let network = self.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let network = network.clone();
                let service = service_fn(move |request| network.clone().carry(request, to));
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
            }
        });
    }

    pub fn start_recording(&self) {
        self.state.lock().seen = Some(Vec::new());
    }

    pub fn stop_recording(&self) -> Vec<Exchange> {
        self.state.lock().seen.take().unwrap_or_default()
    }

    /// The server will act on the next request, but its sender will never hear the answer.
    pub fn lose_next_reply(&self) {
        self.state.lock().is_losing = true;
    }

    /// What a thief could copy: a field of the latest tokens that a client got.
    pub fn overheard(&self, field: &str) -> String {
        self.state.lock().overheard[field].as_str().unwrap_or_default().to_owned()
    }

    /// An error closes the connection with no answer.
    async fn carry(self: Arc<Self>, request: Request<Incoming>, to: SocketAddr) -> Result<Response<Full<Bytes>>> {
        let (head, body) = request.into_parts();
        let sent = body.collect().await?.to_bytes();
        let path = head.uri.path();
        let target = head.uri.path_and_query().map_or(path, |target| target.as_str());
        ensure!(target.starts_with('/'), "a target that is no path could change the host");
        let forwarded = self.http.request(head.method.clone(), format!("http://{to}{target}"));
        let answer = forwarded.headers(head.headers.clone()).body(sent.clone()).send().await?;
        let (status, headers) = (answer.status(), answer.headers().clone());
        let received = answer.bytes().await?;

        let State { seen, is_losing, overheard } = &mut *self.state.lock();
        if let Some(seen) = seen.as_mut().filter(|_| !BACKGROUND.iter().any(|start| path.starts_with(start))) {
            let is_lost = std::mem::take(is_losing);
            let agent = head.headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()).unwrap_or_default();
            let exchange = Exchange {
                actor: if agent.starts_with("tokenwheel/") { "app" } else { agent }.to_owned(),
                request: format!("{} {path}", head.method),
                sent: fields_of(&head.headers, &sent),
                status: status.as_u16(),
                received: fields_of(&headers, &received),
                is_lost,
            };
            if !is_lost && exchange.received.get("refresh_token").is_some() {
                overheard.clone_from(&exchange.received);
            }
            seen.push(exchange);
            ensure!(!is_lost, "the reply is lost");
        }
        let mut response = Response::new(Full::new(received));
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Ok(response)
    }
}
