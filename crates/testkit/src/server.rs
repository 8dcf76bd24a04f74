//! A real server on a loopback port, with a clock that the test moves.

use std::sync::Arc;

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokenwheel_server::{Config, Server, Settings};

use crate::{Backend, ManualClock, Reply, TestDatabase, http_client};

pub const ADMIN_TOKEN: &str = "tw_admin_only-for-tests-0123456789abcdef";

pub struct TestServer {
    pub server: Server,
    /// Such as `http://127.0.0.1:49152`.
    pub url: String,
    pub clock: ManualClock,
    pub database: Arc<TestDatabase>,
    pub http: reqwest::Client,
    settings: Settings,
}

impl TestServer {
    pub async fn start(backend: Backend) -> Self {
        Self::start_with(backend, |_| {}).await
    }

    pub async fn start_with(backend: Backend, adjust: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings { listen: ([127, 0, 0, 1], 0).into(), ..Settings::default() };
        adjust(&mut settings);
        Self::start_on(Arc::new(TestDatabase::new(backend).await), settings, ManualClock::default()).await
    }

    pub async fn start_on(database: Arc<TestDatabase>, settings: Settings, clock: ManualClock) -> Self {
        let config = Config {
            database: database.database.clone(),
            master_key: database.master_key(),
            admin_token: ADMIN_TOKEN.into(),
            settings: settings.clone(),
        };
        let server = Server::start(config, Arc::new(clock.clone())).await.unwrap();
        Self { url: format!("http://{}", server.address()), server, clock, database, http: http_client(), settings }
    }

    /// A second node on the same PostgreSQL, with the same issuer and clock.
    pub async fn another_node(&self) -> Self {
        let settings = Settings {
            issuer: Some(self.server.issuer().clone()),
            listen: ([127, 0, 0, 1], 0).into(),
            ..self.settings.clone()
        };
        Self::start_on(self.database.clone(), settings, self.clock.clone()).await
    }

    /// Stops it if it runs, and starts it again at the same address.
    pub async fn restart(&mut self) {
        self.server.shutdown().await;
        let settings = Settings { listen: self.server.address(), ..self.settings.clone() };
        *self = Self::start_on(self.database.clone(), settings, self.clock.clone()).await;
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url))
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    /// Calls `/admin/v1{path}`. A null body is not sent.
    pub async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        let url = format!("http://{}/admin/v1{path}", self.server.admin_address());
        let request = self.http.request(method.parse().unwrap(), url).bearer_auth(ADMIN_TOKEN);
        Reply::to(if body.is_null() { request } else { request.json(&body) }).await
    }

    /// Registers a client with the scopes `read` and `write`, unless `fields` says otherwise.
    pub async fn client(&self, fields: Value) -> TestClient {
        let mut body = json!({"name": "Test app", "scopes": ["read", "write"]});
        body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let created = self.admin("POST", "/clients", body).await.ok();
        let secret = created.json["client_secret"].as_str().or(fields["client_secret"].as_str()).map(str::to_owned);
        TestClient { id: created.text("client_id").to_owned(), secret, url: self.url.clone(), http: self.http.clone() }
    }

    /// Starts a session through the admin API.
    pub async fn mint(&self, client: &TestClient, subject: &str, scope: &str) -> Reply {
        self.admin("POST", "/sessions", json!({"client_id": client.id, "subject": subject, "scope": scope})).await.ok()
    }

    /// The admin API's view of the session that [`Self::mint`] started.
    pub async fn session(&self, minted: &Reply) -> Value {
        self.admin("GET", &format!("/sessions/{}", minted.text("session_id")), Value::Null).await.ok().json
    }
}

/// A registered client that calls the OAuth endpoints as the RFCs say.
#[derive(Clone, Debug)]
pub struct TestClient {
    pub id: String,
    pub secret: Option<String>,
    url: String,
    http: reqwest::Client,
}

impl TestClient {
    /// The same client, calling another server.
    pub fn at(&self, server: &TestServer) -> Self {
        Self { url: server.url.clone(), http: server.http.clone(), ..self.clone() }
    }

    /// A form POST, with Basic if there is a secret and `client_id` if not.
    pub fn form(&self, path: &str, params: &[(&str, &str)]) -> RequestBuilder {
        let request = self.http.post(format!("{}{path}", self.url));
        match &self.secret {
            Some(secret) => request.basic_auth(&self.id, Some(secret)).form(params),
            None => request.form(&[params, &[("client_id", &self.id)]].concat()),
        }
    }

    pub async fn token(&self, params: &[(&str, &str)]) -> Reply {
        Reply::to(self.form("/oauth/token", params)).await
    }

    pub async fn refresh(&self, token: &str) -> Reply {
        Reply::to(self.refresh_request(token)).await
    }

    pub async fn refresh_with_key(&self, token: &str, attempt_key: &str) -> Reply {
        Reply::to(self.refresh_request(token).header("Refresh-Attempt-Key", attempt_key)).await
    }

    pub fn refresh_request(&self, token: &str) -> RequestBuilder {
        self.form("/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", token)])
    }

    pub async fn introspect(&self, token: &str) -> Reply {
        Reply::to(self.form("/oauth/introspect", &[("token", token)])).await
    }

    pub async fn is_active(&self, token: &str) -> bool {
        self.introspect(token).await.ok().json["active"].as_bool().unwrap()
    }

    pub async fn revoke(&self, token: &str) -> Reply {
        Reply::to(self.form("/oauth/revoke", &[("token", token)])).await
    }
}
