//! The data folder, which `serve` writes and the admin commands read.

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use tokenwheel_core::time::Timestamp;
use url::Url;

use crate::input::{Secret, read_if_present};

const ENDPOINT_VERSION: u32 = 1;

pub struct DataDir(PathBuf);

/// Where the running server's admin API is.
#[derive(Serialize, Deserialize)]
pub struct AdminEndpoint {
    pub url: Url,
    /// Where to connect. Under TLS the URL holds the certificate's name, which may lead elsewhere.
    pub address: SocketAddr,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    contents: T,
}

impl DataDir {
    pub fn new(path: Option<PathBuf>) -> Self {
        Self(path.unwrap_or_else(|| "./tokenwheel-data".into()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn database(&self) -> PathBuf {
        self.0.join("tokenwheel.db")
    }

    pub fn master_key(&self) -> PathBuf {
        self.0.join("master.key")
    }

    /// Exists only while the master key is being changed.
    pub fn next_master_key(&self) -> PathBuf {
        self.0.join("master.key.next")
    }

    pub fn admin_token(&self) -> PathBuf {
        self.0.join("admin.token")
    }

    fn endpoint(&self) -> PathBuf {
        self.0.join("admin.json")
    }

    pub fn has_database(&self) -> Result<bool> {
        self.database().try_exists().with_context(|| format!("cannot use the data folder {}", self.0.display()))
    }

    /// Makes the folder, for its owner alone. One that exists keeps its mode.
    pub fn create(&self) -> Result<()> {
        let create = || {
            let path = std::path::absolute(&self.0)?;
            let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).collect();
            let mut builder = DirBuilder::new();
            #[cfg(unix)]
            std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
            builder.recursive(true).create(&path)?;
            missing.into_iter().filter_map(Path::parent).try_for_each(sync_folder)
        };
        create().with_context(|| format!("cannot create the data folder {}", self.0.display()))
    }

    /// Saves `secret` unless the file exists. It appears whole or not at all and is never replaced,
    /// so starts that race or are killed all end up with the same secret.
    pub fn save_once(&self, path: &Path, secret: &SecretString) -> Result<()> {
        let save = || match self.draft(secret.expose_secret())?.persist_noclobber(path) {
            Err(refusal) if refusal.error.kind() != ErrorKind::AlreadyExists => Err(refusal.error),
            _ => sync_folder(&self.0),
        };
        save().with_context(|| format!("cannot write {}", path.display()))
    }

    /// Makes the next master key the master key, and gives the file that keeps the old one for old backups.
    pub fn adopt_next_master_key(&self, now: Timestamp) -> Result<PathBuf> {
        let kept = self.0.join(format!("master.key.old-{}", now.millis()));
        if let Some(old) = Secret::from_file(&self.master_key())? {
            self.save_once(&kept, &old.text)?;
        }
        let adopted = fs::rename(self.next_master_key(), self.master_key()).and_then(|()| sync_folder(&self.0));
        adopted.map(|()| kept).with_context(|| format!("cannot replace {}", self.master_key().display()))
    }

    pub fn save_endpoint(&self, contents: &AdminEndpoint) -> Result<()> {
        let json = serde_json::to_string(&Versioned { version: ENDPOINT_VERSION, contents })?;
        let saved = self.draft(&json).and_then(|draft| Ok(draft.persist(self.endpoint())?));
        saved.map(drop).with_context(|| format!("cannot write {}", self.endpoint().display()))
    }

    /// `None` if no server is running from this folder.
    pub fn load_endpoint(&self) -> Result<Option<AdminEndpoint>> {
        let path = self.endpoint();
        let Some(json) = read_if_present(&path)? else { return Ok(None) };
        let damaged = || format!("{} is damaged: restart the server, or set TOKENWHEEL_URL", path.display());
        let saved: Versioned<serde_json::Value> = serde_json::from_str(&json).with_context(damaged)?;
        ensure!(saved.version <= ENDPOINT_VERSION, "a newer Tokenwheel wrote {}: upgrade this one", path.display());
        serde_json::from_value(saved.contents).map(Some).with_context(damaged)
    }

    pub fn forget_endpoint(&self) {
        let _ = fs::remove_file(self.endpoint());
    }

    /// A synced file of mode 0600 that still needs its name.
    fn draft(&self, line: &str) -> io::Result<NamedTempFile> {
        let mut file = NamedTempFile::new_in(&self.0)?;
        writeln!(file, "{line}")?;
        file.as_file().sync_all()?;
        Ok(file)
    }
}

/// Makes the names in a folder durable. Windows has no such call.
fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(path)?.sync_all() } else { Ok(()) }
}
