//! A Tokenwheel server with an app and an API registered.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, ManualClock, Reply, TestClient, TestServer};
use tokenwheel_verifier::{Builder, Clock, Verifier, VerifyError};

pub struct World {
    pub server: TestServer,
    pub app: TestClient,
    pub api: TestClient,
    pub clock: TestClock,
}

impl World {
    pub async fn new(backend: Backend) -> Self {
        let server = TestServer::start(backend).await;
        let app = server.client(json!({"grant_types": ["refresh_token", "client_credentials"]})).await;
        let api = server.client(json!({"resource_server": true})).await;
        Self { clock: TestClock { wall: server.clock.clone(), ..TestClock::default() }, server, app, api }
    }

    pub fn builder(&self) -> Builder {
        Verifier::builder(&self.server.url, &self.server.url)
            .credentials(&self.api.id, self.api.secret.as_ref().unwrap())
            .clock(self.clock.clone())
    }

    pub async fn verifier(&self) -> Verifier {
        self.builder().build().await.unwrap()
    }

    pub async fn login(&self, subject: &str) -> Reply {
        self.server.mint(&self.app, subject, "read write").await
    }

    pub async fn machine_token(&self) -> Reply {
        self.app.token(&[("grant_type", "client_credentials"), ("scope", "read write")]).await.ok()
    }

    pub async fn admin(&self, method: &str, path: &str, body: Value) {
        self.server.admin(method, path, body).await.ok();
    }

    pub async fn change(&self, client: &TestClient, fields: Value) {
        self.admin("PATCH", &format!("/clients/{}", client.id), fields).await;
    }

    pub async fn revoke_jti(&self, jti: &str) {
        let expiry = self.server.clock.now().plus_seconds(900);
        self.server.server.store().revoke_access_token(jti, expiry, self.server.clock.now()).await.unwrap();
    }

    /// Removes a signing key, then changes a client so that the server reads its keys again.
    pub async fn withdraw_key(&self, purpose: &str) {
        self.server.database.sql(&format!("DELETE FROM keys WHERE purpose = '{purpose}'")).await;
        self.change(&self.app, json!({"name": "Renamed"})).await;
    }

    pub async fn back_up(&self) {
        for table in RESTORED {
            self.server.database.sql(&format!("CREATE TABLE saved_{table} AS SELECT * FROM {table}")).await;
        }
    }

    pub async fn restore(&mut self) {
        self.server.server.shutdown().await;
        for table in RESTORED {
            self.server.database.sql(&format!("DELETE FROM {table}")).await;
            self.server.database.sql(&format!("INSERT INTO {table} SELECT * FROM saved_{table}")).await;
        }
        self.server.restart().await;
        (self.app, self.api) = (self.app.at(&self.server), self.api.at(&self.server));
    }
}

const RESTORED: [&str; 4] = ["meta", "feed", "feed_marks", "sessions"];

/// Both of its times move only when told to.
#[derive(Clone)]
pub struct TestClock {
    pub wall: ManualClock,
    start: Instant,
    elapsed: Arc<AtomicU64>,
}

impl Default for TestClock {
    fn default() -> Self {
        Self { wall: ManualClock::default(), start: Instant::now(), elapsed: Arc::default() }
    }
}

impl TestClock {
    /// Moves the monotonic time alone.
    pub fn elapse(&self, seconds: u64) {
        self.elapsed.fetch_add(seconds, Ordering::SeqCst);
    }
}

impl Clock for TestClock {
    fn now(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_millis(self.wall.now().millis().unsigned_abs())
    }

    fn monotonic(&self) -> Instant {
        self.start + Duration::from_secs(self.elapsed.load(Ordering::SeqCst))
    }
}

/// The token's scopes, or why it is refused.
pub async fn outcome(verifier: &Verifier, token: &str) -> Result<String, VerifyError> {
    Ok(verifier.verify(token).await?.scopes().collect::<Vec<_>>().join(" "))
}

pub async fn is_unavailable(verifier: &Verifier, token: &str) -> bool {
    matches!(verifier.verify(token).await, Err(VerifyError::Unavailable { .. }))
}

pub async fn is_invalid(verifier: &Verifier, token: &str) -> bool {
    matches!(verifier.verify(token).await, Err(VerifyError::Invalid { .. }))
}

/// Waits for news to travel. The limit only keeps a failure from hanging.
pub async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(15), "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub async fn becomes(verifier: &Verifier, token: &Reply, expected: Result<&str, VerifyError>) {
    let expected = expected.map(str::to_owned);
    eventually(&format!("{expected:?}"), async || outcome(verifier, token.access_token()).await == expected).await;
}
