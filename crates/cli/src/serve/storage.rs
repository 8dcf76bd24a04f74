//! Finds the database, the master key and the admin token, and on a first start generates the secrets.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::secret::{self, prefix};
use tokenwheel_store::Database;

use crate::data_dir::DataDir;
use crate::failure::usage;
use crate::input::{ADMIN_TOKEN, Secret};

const MASTER_KEY: &str = "TOKENWHEEL_MASTER_KEY";
const SHORTEST_ADMIN_TOKEN: usize = 16;

pub struct Storage {
    pub database: Database,
    pub master_key: MasterKey,
    pub master_key_source: String,
    pub admin_token: Secret,
    /// `None` with PostgreSQL, which leaves the disk alone.
    pub folder: Option<DataDir>,
    pub first_start: bool,
}

impl Storage {
    pub fn prepare(postgres_url: Option<&str>, folder: DataDir) -> Result<Self> {
        let (key, token) = (Secret::from_environment(MASTER_KEY)?, Secret::from_environment(ADMIN_TOKEN)?);
        // What was given is checked before anything is written.
        key.as_ref().map(master_key).transpose()?;
        token.as_ref().map(check_admin_token).transpose()?;
        match postgres_url {
            Some(url) => Self::postgres(url, key, token),
            None => Self::sqlite(folder, key, token),
        }
    }

    fn postgres(url: &str, key: Option<Secret>, token: Option<Secret>) -> Result<Self> {
        check_postgres_url(url)?;
        let (key, admin_token) = key.zip(token).with_context(|| {
            format!(
                "PostgreSQL requires both {MASTER_KEY} and {ADMIN_TOKEN}, or their _FILE forms. For a new database, \
                 make each with `openssl rand -base64 32`. Give every node the same ones, and back up the master key"
            )
        })?;
        Ok(Self {
            database: Database::Postgres(url.into()),
            master_key: master_key(&key)?,
            master_key_source: key.source,
            admin_token,
            folder: None,
            first_start: false,
        })
    }

    /// The secrets are durable before the database is created, so no database is ever without its key.
    fn sqlite(folder: DataDir, key: Option<Secret>, token: Option<Secret>) -> Result<Self> {
        let first_start = !folder.has_database()?;
        if first_start {
            folder.create()?;
        }
        let find = |given: Option<Secret>, path: &Path, fresh: SecretString| {
            if given.is_some() {
                return Ok(given);
            }
            if first_start {
                folder.save_once(path, &fresh)?;
            }
            Secret::from_file(path)
        };
        let key = find(key, &folder.master_key(), MasterKey::generate_text()?)?.ok_or_else(|| {
            anyhow!(
                "the master key of {} is missing. Restore {} from your backup, or set {MASTER_KEY}. Nothing was \
                 changed. To start again with no clients, users or sessions, use another --data-dir",
                folder.database().display(),
                folder.master_key().display(),
            )
        })?;
        let admin_token =
            find(token, &folder.admin_token(), secret::generate(prefix::ADMIN_TOKEN))?.ok_or_else(|| {
                anyhow!(
                    "the admin token is missing. Set {ADMIN_TOKEN}, or put a new one in {}: make it with \
                 `openssl rand -base64 32`",
                    folder.admin_token().display(),
                )
            })?;
        check_admin_token(&admin_token)?;
        Ok(Self {
            database: Database::Sqlite(folder.database()),
            master_key: master_key(&key)?,
            master_key_source: key.source,
            admin_token,
            folder: Some(folder),
            first_start,
        })
    }
}

fn master_key(key: &Secret) -> Result<MasterKey> {
    MasterKey::parse(key.text.expose_secret()).map_err(|cause| {
        anyhow!(
            "{}: {cause}. Give the key that the database was created with; for a new database, make one with \
             `openssl rand -base64 32`",
            key.source
        )
    })
}

fn check_admin_token(Secret { text, source }: &Secret) -> Result<()> {
    let token = text.expose_secret();
    ensure!(
        token.len() >= SHORTEST_ADMIN_TOKEN && token.chars().all(|c| c.is_ascii_graphic()),
        "{source}: the admin token must be at least {SHORTEST_ADMIN_TOKEN} characters of ASCII, with no spaces. \
         Make one with `openssl rand -base64 32`"
    );
    Ok(())
}

/// Where a password holds a delimiter, the rest of it would be taken for a host or an option, and shown.
fn check_postgres_url(url: &str) -> Result<()> {
    let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"));
    let rest = rest.ok_or_else(|| usage("--database must start with postgres://. For SQLite, use --data-dir"))?;
    match rest.rsplit_once('@') {
        Some((credentials, _)) if credentials.contains(['@', '?']) => {
            Err(usage("--database is ambiguous: in a username, password or option, write @ as %40 and ? as %3F"))
        }
        _ => Ok(()),
    }
}
