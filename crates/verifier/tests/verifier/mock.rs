//! Somebody else's authorization server, whose answers the test sets.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokenwheel_verifier::{Builder, Verifier};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::world::TestClock;

pub const METADATA: &str = "/.well-known/openid-configuration";

#[derive(Clone)]
pub struct Mock {
    pub url: String,
    pub clock: TestClock,
    pub key: Arc<Signer>,
    answers: Arc<Mutex<HashMap<String, (u16, Value)>>>,
    calls: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    pub async fn start(tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
        let (answers, calls) = Default::default();
        let mock = Self { url, clock: TestClock::default(), key: Arc::new(Signer::new("first")), answers, calls };
        mock.answer(METADATA, 200, mock.metadata());
        mock.answer("/keys", 200, json!({"keys": [{"kty": "oct", "k": "AAAA"}, "nonsense", mock.key.jwk()]}));
        let serving = mock.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (mock, tls) = (serving.clone(), tls.clone());
                let service = service_fn(move |request: http::Request<_>| {
                    std::future::ready(Ok::<_, Infallible>(mock.respond(request.uri().path())))
                });
                tokio::spawn(async move {
                    let http = http1::Builder::new();
                    match tls {
                        None => http.serve_connection(TokioIo::new(stream), service).await.ok(),
                        Some(tls) => {
                            http.serve_connection(TokioIo::new(tls.accept(stream).await.ok()?), service).await.ok()
                        }
                    }
                });
            }
        });
        mock
    }

    pub fn metadata(&self) -> Value {
        let url = &self.url;
        json!({"issuer": url, "jwks_uri": format!("{url}/keys"), "introspection_endpoint": format!("{url}/introspect")})
    }

    pub fn answer(&self, path: &str, status: u16, body: Value) {
        self.answers.lock().insert(path.to_owned(), (status, body));
    }

    pub fn calls(&self, path: &str) -> usize {
        self.calls.lock().iter().filter(|called| *called == path).count()
    }

    pub fn builder(&self) -> Builder {
        Verifier::builder(&self.url, "orders").credentials("api", "secret").clock(self.clock.clone())
    }

    pub async fn verifier(&self) -> Verifier {
        self.builder().without_revocation_feed().build().await.unwrap()
    }

    pub fn now(&self) -> i64 {
        self.clock.wall.now().seconds()
    }

    /// A good token, with these members changed.
    pub fn token(&self, key: &Signer, header: Value, claims: Value) -> String {
        let encode = |mut usual: Value, changes: Value| {
            usual.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
            BASE64_URL_SAFE_NO_PAD.encode(usual.to_string())
        };
        let header = encode(json!({"alg": "EdDSA", "typ": "at+jwt", "kid": key.id}), header);
        let usual = json!({"iss": self.url, "aud": "orders", "sub": "ann", "scope": "read", "exp": self.now() + 9000});
        let signed = format!("{header}.{}", encode(usual, claims));
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(key.pair.sign(signed.as_bytes())))
    }

    pub fn good_token(&self, key: &Signer) -> String {
        self.token(key, json!({}), json!({}))
    }

    fn respond(&self, path: &str) -> http::Response<String> {
        self.calls.lock().push(path.to_owned());
        let (status, body) = self.answers.lock().get(path).cloned().unwrap_or((404, Value::Null));
        http::Response::builder().status(status).header("location", "/elsewhere").body(body.to_string()).unwrap()
    }
}

pub struct Signer {
    id: String,
    pair: Ed25519KeyPair,
}

impl Signer {
    pub fn new(id: &str) -> Self {
        Self { id: id.to_owned(), pair: Ed25519KeyPair::generate().unwrap() }
    }

    pub fn jwk(&self) -> Value {
        json!({"kty": "OKP", "crv": "Ed25519", "kid": self.id, "x": BASE64_URL_SAFE_NO_PAD.encode(self.pair.public_key())})
    }
}
