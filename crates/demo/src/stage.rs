//! What every story shares: the server behind its network, a client with a vault, and the printing of steps.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use reqwest::redirect::Policy;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokenwheel_client::{Client, Vault, VaultKey};
use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::secret::{self, ExposeSecret, SecretString, prefix};
use tokenwheel_server::{Config, Server, Settings};
use tokenwheel_store::Database;
use tokio::net::TcpListener;

use crate::clock::StoryClock;
use crate::network::Network;
use crate::transcript;

pub(crate) const ANY_LOOPBACK_PORT: &str = "127.0.0.1:0";

pub struct Stage {
    pub(crate) url: String,
    pub(crate) clock: StoryClock,
    pub(crate) network: Arc<Network>,
    pub(crate) http: reqwest::Client,
    pub(crate) client: Client,
    pub(crate) admin_token: SecretString,
    /// Every sample user's. It is random, since other users of this machine can reach the server.
    pub(crate) password: String,
    pub(crate) print: fn(&str),
    server: Server,
    folder: TempDir,
}

impl Stage {
    /// Starts a server on a new database in a temporary folder, with the user Alice.
    pub async fn start(print: fn(&str)) -> Result<Self> {
        let folder = TempDir::with_prefix("tokenwheel-demo-").context("cannot make a temporary folder")?;
        let front = TcpListener::bind(ANY_LOOPBACK_PORT).await.context("cannot listen on loopback")?;
        let url = format!("http://{}", front.local_addr()?);
        let (clock, admin_token) = (StoryClock::new(), secret::generate(prefix::ADMIN_TOKEN));
        let config = Config {
            database: Database::Sqlite(folder.path().join("tokenwheel.db")),
            master_key: MasterKey::parse(MasterKey::generate_text()?.expose_secret())?,
            admin_token: admin_token.clone(),
            settings: Settings {
                listen: ANY_LOOPBACK_PORT.parse()?,
                issuer: Some(url.parse()?),
                ..Settings::default()
            },
        };
        let server = Server::start(config, Arc::new(clock.clone())).await?;
        let http = reqwest::Client::builder().no_proxy().redirect(Policy::none()).tls_certs_only([]).build()?;
        let network = Network::new(http.clone());
        network.relay(front, server.address());

        let vault = Vault::open(folder.path().join("vault"), VaultKey::from_bytes(rand::random())).await?;
        // The stories make each retry themselves, so that time can pass before it.
        let client = Client::builder(vault).retries(0).build();
        let password = format!("demo-{:016x}", rand::random::<u64>());
        let stage = Self { url, clock, network, http, client, admin_token, password, print, server, folder };
        let attributes =
            json!({"name": "Alice Example", "email": "alice@example.com", "institution_roles": {"acme": ["owner"]}});
        stage.add_user("alice", json!({"attributes": attributes})).await?;
        Ok(stage)
    }

    /// Stops the server, and deletes all that it stored.
    pub async fn stop(self) -> Result<()> {
        self.server.shutdown().await;
        self.folder.close().context("cannot delete the temporary folder")
    }

    /// Prints the requests that `action` makes. `lesson` is printed only if it succeeds, and got the `expected` answers.
    pub(crate) async fn step<T>(
        &self,
        title: &str,
        action: impl Future<Output = Result<T>>,
        expected: &[&str],
        lesson: &str,
    ) -> Result<T> {
        (self.print)(&format!("\n{title}"));
        self.network.start_recording();
        let outcome = action.await;
        let seen = self.network.stop_recording();
        seen.iter().for_each(|exchange| (self.print)(&exchange.text()));
        let outcome = outcome.and_then(|value| transcript::check(&seen, expected).map(|()| value));
        let value = outcome.with_context(|| format!("the step {title:?} went wrong"))?;
        (self.print)(&format!("   ok: {lesson}"));
        Ok(value)
    }

    /// A call to the admin API that must succeed.
    pub(crate) async fn admin(&self, method: &str, path: &str, body: Value) -> Result<Value> {
        let request = self.http.request(method.parse()?, self.at(&format!("/admin/v1{path}")));
        let request = request.header("user-agent", "operator").bearer_auth(self.admin_token.expose_secret());
        let response = if body.is_null() { request } else { request.json(&body) }.send().await?;
        let (status, text) = (response.status(), response.text().await?);
        ensure!(status.is_success(), "{method} {path} answered {status}: {text}");
        Ok(serde_json::from_str(&text).unwrap_or_default())
    }

    pub(crate) async fn add_user(&self, name: &str, mut fields: Value) -> Result<()> {
        (fields["id"], fields["username"], fields["password"]) =
            (name.into(), name.into(), self.password.as_str().into());
        self.admin("POST", "/users", fields).await.map(drop)
    }

    pub(crate) fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }
}

pub(crate) fn text<'a>(json: &'a Value, field: &str) -> Result<&'a str> {
    json[field].as_str().with_context(|| format!("the answer has no {field}"))
}
