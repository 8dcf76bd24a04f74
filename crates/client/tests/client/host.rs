//! A machine with a vault, a clock that the test moves and a disk that the test breaks.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use tempfile::TempDir;
use tokenwheel_client::{
    Client, ClientBuilder, Clock, Error, Event, FileStorage, Provider, Storage, StorageLock, Vault, VaultKey,
};

pub const KEY: [u8; 32] = [7; 32];

#[derive(Default)]
pub struct Machine {
    time_of_day: AtomicI64,
    uptime: AtomicI64,
    pub disk_full: AtomicBool,
    pub locks_broken: AtomicBool,
}

struct Part(Arc<Machine>, FileStorage);

impl Clock for Part {
    fn now(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_secs((1_800_000_000 + self.0.time_of_day.load(SeqCst)) as u64)
    }

    fn uptime(&self) -> Option<Duration> {
        Some(Duration::from_secs(self.0.uptime.load(SeqCst) as u64))
    }
}

impl Storage for Part {
    fn read(&self) -> io::Result<Option<Vec<u8>>> {
        self.1.read()
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        if self.0.disk_full.load(SeqCst) { Err(io::Error::other("disk full")) } else { self.1.write(bytes) }
    }

    fn try_lock(&self, name: &str) -> io::Result<Option<StorageLock>> {
        if self.0.locks_broken.load(SeqCst) { Ok(Some(StorageLock::new(()))) } else { self.1.try_lock(name) }
    }
}

pub struct Host {
    pub folder: TempDir,
    pub machine: Arc<Machine>,
    log: Arc<Mutex<Vec<String>>>,
}

impl Host {
    pub fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), machine: Arc::default(), log: Arc::default() }
    }

    /// With the account `me`, which holds `R1`.
    pub async fn with(provider: Provider) -> (Self, Client) {
        let host = Self::new();
        let client = host.start().await;
        client.account("me").add_refresh_token(provider, "R1").await.unwrap();
        (host, client)
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join("vault")
    }

    /// Like another process, it shares only the files with other clients.
    pub async fn start(&self) -> Client {
        self.builder().await.build()
    }

    pub async fn builder(&self) -> ClientBuilder {
        let part = || Part(self.machine.clone(), FileStorage::new(self.path()));
        let (vault, cleaned, told) = (Vault::new(part()), self.log.clone(), self.log.clone());
        vault.unlock(VaultKey::from_bytes(KEY)).await.unwrap();
        let builder = Client::builder(vault).clock(part()).retries(0);
        builder.clean_up(move |name| cleaned.lock().push(format!("clean {name}"))).on_event(move |event| {
            told.lock().push(match event {
                Event::SessionEnded { accounts, .. } => format!("ended {}", accounts.join(" ")),
                Event::SaveFailed { cause, .. } => format!("unsaved: {cause}"),
                Event::Saved { .. } => "saved".to_owned(),
                other => panic!("{other:?}"),
            });
        })
    }

    /// What the hooks and listeners heard.
    pub fn log(&self) -> Vec<String> {
        self.log.lock().clone()
    }

    pub fn wait(&self, seconds: i64) {
        self.machine.uptime.fetch_add(seconds, SeqCst);
        self.set_clock_by(seconds);
    }

    pub fn set_clock_by(&self, seconds: i64) {
        self.machine.time_of_day.fetch_add(seconds, SeqCst);
    }
}

/// The token of `me`, or the kind of error.
pub async fn token(client: &Client) -> String {
    token_of(client, "me").await
}

pub async fn token_of(client: &Client, name: &str) -> String {
    client.account(name).access_token().await.map_or_else(kind, |token| token.secret().to_owned())
}

pub async fn refreshed(client: &Client) -> String {
    client.account("me").refresh().await.map_or_else(kind, |token| token.secret().to_owned())
}

pub fn token_later(client: &Client) -> tokio::task::JoinHandle<String> {
    let client = client.clone();
    tokio::spawn(async move { token(&client).await })
}

/// The variant's name.
pub fn kind(error: impl Into<Error>) -> String {
    format!("{:?}", error.into()).chars().take_while(char::is_ascii_alphabetic).collect()
}
