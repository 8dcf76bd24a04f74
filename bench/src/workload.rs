//! What each connection asks for, and what makes an answer count.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::future::try_join_all;
use serde::Deserialize;
use serde_json::json;
use tokenwheel_core::keys::SigningAlgorithm;

use crate::browser;
use crate::dpop::Prover;
use crate::http::{Connection, FORM, JSON};
use crate::seed::Seeded;
use crate::server::{Product, Server, Storage};

const CLIENT_ID: &str = "bench";
const CLIENT_SECRET: &str = "a-secret-for-the-benchmark-0123456789abcdef";
/// Beyond this, sessions are copied in the database.
const MOST_LOGINS: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    Refresh,
    /// A refresh that also gets an ID token.
    OpenIdRefresh(SigningAlgorithm),
    DpopRefresh,
    /// A signed-in browser's authorization request, and the exchange of its code for all three tokens.
    Login,
    ClientCredentials,
    Introspection,
}

impl Request {
    fn id_token(self) -> Option<SigningAlgorithm> {
        match self {
            Self::OpenIdRefresh(algorithm) => Some(algorithm),
            Self::Login => Some(SigningAlgorithm::Es256),
            _ => None,
        }
    }

    fn scope(self) -> &'static str {
        match self {
            Self::OpenIdRefresh(_) => "openid profile read",
            _ => "read",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub request: Request,
    pub storage: Storage,
    pub connections: usize,
    /// At least one for each connection is used.
    pub sessions: usize,
}

/// A server that is ready for a workload.
pub struct Subject {
    pub server: Server,
    pub callers: Vec<Caller>,
}

/// The sessions that one connection alone uses.
pub struct Caller {
    request: Request,
    sessions: Range<usize>,
    /// The latest token of each session, or its browser's cookies. A seeded session has none before its first refresh.
    tokens: HashMap<usize, String>,
    seeded: Option<Rc<Seeded>>,
    prover: Option<Prover>,
}

#[derive(Deserialize)]
struct Answer<'a> {
    access_token: Option<&'a str>,
    refresh_token: Option<&'a str>,
    id_token: Option<&'a str>,
    token_type: Option<&'a str>,
    active: Option<bool>,
}

impl Workload {
    pub async fn prepare(self, product: Product) -> Result<Subject> {
        let mut server = self.start_server(product).await?;
        let each = self.sessions.div_ceil(self.connections).max(1);
        let shares = (0..self.connections).map(|index| index * each..(index + 1) * each);
        if self.sessions <= MOST_LOGINS {
            let callers = try_join_all(shares.map(|sessions| self.log_in(&server, product, sessions))).await?;
            return Ok(Subject { server, callers });
        }

        let can_seed =
            (product, self.storage, self.request) == (Product::Tokenwheel, Storage::Sqlite, Request::Refresh);
        ensure!(can_seed, "more than {MOST_LOGINS} sessions are possible only for refreshes on SQLite");
        // A session in use has been refreshed before, which makes its row a little longer.
        let (mut original, mut connection) = (self.log_in(&server, product, 0..1).await?, connect(&server).await?);
        for _ in 0..2 {
            original.call(&mut connection).await?;
        }
        let seeded = Some(Rc::new(Seeded::copy_session(&mut server, each * self.connections).await?));
        let caller = |sessions| Caller {
            request: self.request,
            sessions,
            tokens: HashMap::new(),
            seeded: seeded.clone(),
            prover: None,
        };
        Ok(Subject { server, callers: shares.map(caller).collect() })
    }

    async fn start_server(self, product: Product) -> Result<Server> {
        let client = json!({
            "client_id": CLIENT_ID, "client_secret": CLIENT_SECRET, "name": "Benchmark", "scopes": ["openid", "profile", "read"],
            "redirect_uris": [browser::REDIRECT_URI],
            "id_token_alg": self.request.id_token().unwrap_or(SigningAlgorithm::Es256),
            "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
            "access_token_format": if self.request == Request::Introspection { "opaque" } else { "jwt" },
        });
        if product != Product::Tokenwheel {
            return Server::start_peer(self.storage, product == Product::Peer, &client).await;
        }
        let server = Server::start(self.storage).await?;
        server.admin().await?.post("/admin/v1/clients", JSON, client.to_string()).await?;
        Ok(server)
    }

    /// Each session has a user of its own.
    async fn log_in(self, server: &Server, product: Product, sessions: Range<usize>) -> Result<Caller> {
        let (mut admin, mut tokens) = (server.admin().await?, HashMap::new());
        for number in sessions.clone() {
            let subject = format!("user-{number}");
            if self.request == Request::Login {
                tokens.insert(number, browser::sign_in(server, product, &subject).await?);
                continue;
            }
            let session = json!({"client_id": CLIENT_ID, "subject": subject, "scope": self.request.scope()});
            let body = admin.post("/admin/v1/sessions", JSON, session.to_string()).await?;
            let answer: Answer<'_> = serde_json::from_slice(&body)?;
            let token = if self.request == Request::Introspection { answer.access_token } else { answer.refresh_token };
            tokens.insert(number, token.context("a login gave no token")?.to_owned());
        }
        let prover = (self.request == Request::DpopRefresh).then(|| Prover::new(server)).transpose()?;
        Ok(Caller { request: self.request, sessions, tokens, seeded: None, prover })
    }
}

pub async fn connect(server: &Server) -> Result<Connection> {
    let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}")));
    Connection::open(server.address, &basic).await
}

impl Caller {
    /// One request, on a session picked at random.
    pub async fn call(&mut self, connection: &mut Connection) -> Result<()> {
        let picked = rand::random_range(self.sessions.clone());
        let first_token = || self.seeded.as_ref().map(|seeded| seeded.first_token(picked)).unwrap_or_default();
        let token = self.tokens.entry(picked).or_insert_with(first_token);
        let (path, form) = match self.request {
            Request::Refresh | Request::OpenIdRefresh(_) | Request::DpopRefresh => {
                ("/oauth/token", format!("grant_type=refresh_token&refresh_token={token}"))
            }
            Request::Login => ("/oauth/token", browser::authorize(connection, token).await?),
            Request::ClientCredentials => ("/oauth/token", "grant_type=client_credentials&scope=read".to_owned()),
            // The hint spares the peer a query.
            Request::Introspection => ("/oauth/introspect", format!("token={token}&token_type_hint=access_token")),
        };
        let proof = self.prover.as_ref().map(Prover::header).transpose()?.unwrap_or_default();
        let body = connection.send("POST", path, &proof, FORM, &form).await?.body;
        let answer: Answer<'_> = serde_json::from_slice(&body)?;
        if self.request == Request::Introspection {
            ensure!(answer.active == Some(true), "a live token was called inactive");
            return Ok(());
        }
        ensure!(
            answer.access_token.and_then(algorithm_of) == Some(SigningAlgorithm::Es256),
            "the answer holds no ES256 JWT"
        );
        ensure!(
            answer.id_token.map(algorithm_of) == self.request.id_token().map(Some),
            "the ID token is not as this work needs"
        );
        ensure!(
            (answer.token_type == Some("DPoP")) == self.prover.is_some(),
            "the token's binding is not as this work needs"
        );
        if self.request != Request::ClientCredentials {
            let new =
                answer.refresh_token.filter(|new| new != token).context("the answer holds no new refresh token")?;
            if self.request != Request::Login {
                new.clone_into(token);
            }
        }
        Ok(())
    }
}

/// Both servers put `alg` first, so the header starts with base64url of `{"alg":"ES256",` or the like.
fn algorithm_of(jwt: &str) -> Option<SigningAlgorithm> {
    match jwt.get(..20).filter(|_| jwt.split('.').count() == 3)? {
        "eyJhbGciOiJFUzI1NiIs" => Some(SigningAlgorithm::Es256),
        "eyJhbGciOiJSUzI1NiIs" => Some(SigningAlgorithm::Rs256),
        _ => None,
    }
}
