//! What each release stored and issued still works. `scripts/make-fixtures` makes the files.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hmac;
use reqwest::Method;
use serde::Deserialize;
use serde_json::Value;
use tokenwheel_client::{Client, Vault, VaultKey};
use tokenwheel_core::encoding::{base64, from_any_base64, hex};
use tokenwheel_core::totp::TotpSecret;
use tokenwheel_jose::{JwkSet, Jws};
use tokenwheel_server::Settings;
use tokenwheel_store::{Database, Restore};
use tokenwheel_testkit::{Backend, Browser, ManualClock, Reply, TestDatabase, TestServer, on_both_stores};
use tokio::io::{AsyncReadExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream, UnixListener};

use crate::harness::text;

on_both_stores!(released_databases_open, released_backups_restore);

type Texts = BTreeMap<String, String>;

#[derive(Deserialize)]
struct Manifest {
    #[serde(skip)]
    folder: PathBuf,
    made_at: i64,
    migrations: Texts,
    issuer: String,
    master_key: String,
    user: Value,
    jwts: Texts,
    vault: SavedVault,
    webhook: Value,
    calls: Vec<Call>,
}

#[derive(Deserialize)]
struct SavedVault {
    key: Option<String>,
    passphrase: Option<String>,
    /// Each one's stored access token.
    accounts: Texts,
}

#[derive(Deserialize)]
struct Call {
    what: String,
    path: String,
    #[serde(default)]
    headers: Texts,
    form: Option<Texts>,
    status: u16,
    members: BTreeMap<String, Value>,
}

struct StoppedClock(SystemTime);

impl tokenwheel_client::Clock for StoppedClock {
    fn now(&self) -> SystemTime {
        self.0
    }
}

fn in_crate(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// One for each numbered folder.
fn manifests(backend: Backend) -> Vec<Manifest> {
    let store = if backend == Backend::Sqlite { "sqlite" } else { "postgres" };
    let folders = (1..).map(|number| in_crate(&format!("tests/fixtures/{number}/{store}")));
    let read = |folder: PathBuf| {
        let manifest: Manifest = serde_json::from_slice(&fs::read(folder.join("manifest.json")).unwrap()).unwrap();
        Manifest { folder, ..manifest }
    };
    let found: Vec<_> = folders.take_while(|folder| folder.exists()).map(read).collect();
    assert!(!found.is_empty(), "no fixtures for {store}");
    found
}

#[test]
fn a_released_migration_never_changes() {
    for (name, released) in manifests(Backend::Sqlite).iter().flat_map(|manifest| &manifest.migrations) {
        let sql = fs::read_to_string(in_crate("../store/migrations").join(name)).unwrap().replace("\r\n", "\n");
        let now = hex(digest(&SHA256, sql.as_bytes()).as_ref());
        assert_eq!(&now, released, "{name} has changed: put the change in a new migration");
    }
}

async fn released_databases_open(backend: Backend) {
    for manifest in manifests(backend) {
        let database = manifest.empty_database(backend).await;
        if let Database::Sqlite(path) = &database.database {
            fs::copy(manifest.folder.join("tokenwheel.db"), path).unwrap();
        } else {
            database.sql(&fs::read_to_string(manifest.folder.join("dump.sql")).unwrap()).await;
        }
        manifest.check(database).await;
    }
}

async fn released_backups_restore(backend: Backend) {
    for manifest in manifests(Backend::Sqlite) {
        let database = manifest.empty_database(backend).await;
        let restore = Restore {
            backup: &manifest.folder.join("backup"),
            master_key: database.master_key(),
            folder: database.folder.path(),
            forget_revocations: true,
            dry_run: false,
            now: manifest.clock().now(),
        };
        database.database.restore(restore).await.unwrap();
        manifest.check(database).await;
    }
}

impl Manifest {
    async fn empty_database(&self, backend: Backend) -> TestDatabase {
        TestDatabase { master_key_text: self.master_key.clone(), ..TestDatabase::new(backend).await }
    }

    fn clock(&self) -> ManualClock {
        let clock = ManualClock::default();
        clock.advance(self.made_at - clock.now().seconds());
        clock
    }

    async fn check(&self, database: TestDatabase) {
        let receiver = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", receiver.local_addr().unwrap());
        // An hour's wait keeps the queued event back until the other checks are done.
        database.sql(&format!("UPDATE webhooks SET url = '{url}'")).await;
        database.sql(&format!("UPDATE webhook_outbox SET due_at = {}", (self.made_at + 3600) * 1000)).await;
        let (listen, issuer) = (([127, 0, 0, 1], 0).into(), Some(self.issuer.parse().unwrap()));
        let settings = Settings { listen, issuer, ..Settings::default() };
        let server = TestServer::start_on(Arc::new(database), settings, self.clock()).await;

        for call in &self.calls {
            call.check(&server).await;
        }
        let keys = serde_json::from_value::<JwkSet>(server.get("/oauth/jwks").await.json).unwrap().parse();
        for (what, jwt) in &self.jwts {
            assert!(Jws::split(jwt).unwrap().is_signed_by_any(&keys), "{what}");
        }
        self.check_vault(&server).await;
        self.check_user(&server).await;
        server.clock.advance(3600);
        tokio::time::timeout(Duration::from_secs(60), self.check_webhook(receiver)).await.unwrap();
    }

    async fn check_vault(&self, server: &TestServer) {
        let [copy, socket] = ["vault", "socket"].map(|name| server.database.folder.path().join(name));
        fs::copy(self.folder.join("vault"), &copy).unwrap();
        // The vault names the port of the day it was made, so its requests are led here instead.
        let (listener, address) = (UnixListener::bind(&socket).unwrap(), server.server.address());
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let mut far = TcpStream::connect(address).await.unwrap();
                tokio::spawn(async move { copy_bidirectional(&mut near, &mut far).await });
            }
        });
        let key = match &self.vault.key {
            Some(key) => VaultKey::from_base64(key).unwrap(),
            None => VaultKey::passphrase(self.vault.passphrase.as_ref().unwrap()),
        };
        let client = Client::builder(Vault::open(copy, key).await.unwrap())
            .clock(StoppedClock(UNIX_EPOCH + Duration::from_secs(self.made_at.unsigned_abs())))
            .http(move |builder| builder.unix_socket(socket.clone()))
            .build();
        for (name, stored) in &self.vault.accounts {
            let account = client.account(name);
            assert_eq!(account.access_token().await.unwrap().secret(), stored, "{name}");
            assert_ne!(account.refresh().await.unwrap().secret(), stored, "{name}");
            let headers = account.headers(&Method::GET, &self.issuer, None).await.unwrap();
            assert_eq!(headers.contains_key("dpop"), name == "dpop", "{name}");
        }
    }

    async fn check_user(&self, server: &TestServer) {
        // The code of that moment was spent on enrolling.
        server.clock.advance(30);
        let code = TotpSecret::from_base32(text(&self.user, "totp_key")).unwrap().code_at(server.clock.now());
        for code in [code.as_str(), text(&self.user, "recovery_code")] {
            let page = Browser::new(server).open("/account").await;
            let page = page.sign_in(text(&self.user, "username"), text(&self.user, "password")).await;
            page.form().fill("code", code).press("Continue").await.assert_shows(200, "Your account");
        }
    }

    async fn check_webhook(&self, receiver: TcpListener) {
        let (mut connection, mut bytes) = (receiver.accept().await.unwrap().0, Vec::new());
        let (head, body, event) = loop {
            assert_ne!(connection.read_buf(&mut bytes).await.unwrap(), 0);
            let request = String::from_utf8_lossy(&bytes);
            let (head, body) = request.split_once("\r\n\r\n").unwrap_or_default();
            if let Ok(event) = serde_json::from_str::<Value>(body) {
                break (head.to_owned(), body.to_owned(), event);
            }
        };
        assert_eq!(event["data"]["session_id"], text(&self.webhook, "queued_session_id"));
        let [id, time, signature] = ["webhook-id: ", "webhook-timestamp: ", "webhook-signature: v1,"]
            .map(|start| head.lines().find_map(|line| line.strip_prefix(start)).unwrap());
        let secret = from_any_base64(text(&self.webhook, "secret").strip_prefix("whsec_").unwrap()).unwrap();
        let key = hmac::Key::new(hmac::HMAC_SHA256, &secret);
        assert_eq!(signature, base64(hmac::sign(&key, format!("{id}.{time}.{body}").as_bytes())));
    }
}

impl Call {
    async fn check(&self, server: &TestServer) {
        let request = match &self.form {
            Some(form) => server.request(Method::POST, &self.path).form(form),
            None => server.request(Method::GET, &self.path),
        };
        let reply =
            Reply::to(self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))).await;
        assert_eq!(reply.status, self.status, "{}: {}", self.what, reply.body);
        for (name, value) in &self.members {
            assert_eq!(&reply.json[name], value, "{}: {name}", self.what);
        }
    }
}
