//! What each connection asks for, and what makes an answer count.

use anyhow::{Result, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::future::try_join_all;
use serde::Deserialize;
use serde_json::json;

use crate::http::{Connection, FORM, JSON};
use crate::server::Server;

const CLIENT_ID: &str = "bench";
const CLIENT_SECRET: &str = "a-secret-for-the-benchmark-0123456789abcdef";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Workload {
    Refresh,
    ClientCredentials,
    Introspection,
}

#[derive(Deserialize)]
struct Answer<'a> {
    access_token: Option<&'a str>,
    refresh_token: Option<&'a str>,
    active: Option<bool>,
}

/// One connection and the sessions that it alone uses.
pub struct Caller {
    workload: Workload,
    connection: Connection,
    tokens: Vec<String>,
}

impl Workload {
    pub async fn prepare(self, server: &Server, connections: usize, sessions: usize) -> Result<Vec<Caller>> {
        let client = json!({
            "client_id": CLIENT_ID, "client_secret": CLIENT_SECRET, "name": "Benchmark", "scopes": ["read"],
            "grant_types": ["refresh_token", "client_credentials"],
            "access_token_format": if self == Self::Introspection { "opaque" } else { "jwt" },
        });
        server.admin().await?.post("/admin/v1/clients", JSON, client.to_string()).await?;
        let each = sessions.div_ceil(connections).max(1);
        let tokens =
            try_join_all((0..connections).map(|index| self.start_sessions(server, index * each, each))).await?;

        let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}")));
        let connect = async |tokens| {
            Ok(Caller { workload: self, connection: Connection::open(server.address, &basic).await?, tokens })
        };
        try_join_all(tokens.into_iter().map(connect)).await
    }

    /// Each session has a user of its own.
    async fn start_sessions(self, server: &Server, first_user: usize, count: usize) -> Result<Vec<String>> {
        let mut admin = server.admin().await?;
        let mut tokens = Vec::with_capacity(count);
        for user in first_user..first_user + count {
            let session = json!({"client_id": CLIENT_ID, "subject": format!("user-{user}"), "scope": "read"});
            let body = admin.post("/admin/v1/sessions", JSON, session.to_string()).await?;
            let answer: Answer<'_> = serde_json::from_slice(&body)?;
            tokens.extend(
                if self == Self::Introspection { answer.access_token } else { answer.refresh_token }.map(str::to_owned),
            );
        }
        Ok(tokens)
    }
}

impl Caller {
    /// One request, on a session picked at random.
    pub async fn call(&mut self) -> Result<()> {
        let picked = rand::random_range(..self.tokens.len());
        let token = &mut self.tokens[picked];
        let (path, form) = match self.workload {
            Workload::Refresh => ("/oauth/token", format!("grant_type=refresh_token&refresh_token={token}")),
            Workload::ClientCredentials => ("/oauth/token", "grant_type=client_credentials&scope=read".to_owned()),
            Workload::Introspection => ("/oauth/introspect", format!("token={token}")),
        };
        let body = self.connection.post(path, FORM, form).await?;
        let answer: Answer<'_> = serde_json::from_slice(&body)?;
        if self.workload == Workload::Introspection {
            ensure!(answer.active == Some(true), "a live token was called inactive");
            return Ok(());
        }
        ensure!(answer.access_token.is_some_and(|jwt| jwt.split('.').count() == 3), "the answer holds no JWT");
        if self.workload == Workload::Refresh {
            let successor = answer.refresh_token.unwrap_or(token);
            ensure!(successor != token, "a refresh gave no new token");
            *token = successor.to_owned();
        }
        Ok(())
    }
}
