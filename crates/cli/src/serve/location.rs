//! Where the database and its secrets are. Nothing here writes.

use anyhow::{Result, anyhow, ensure};
use secrecy::ExposeSecret;
use tokenwheel_core::keys::{KeyError, MasterKey};
use tokenwheel_store::{Database, OpenError};

use super::options::Options;
use crate::data_dir::DataDir;
use crate::failure::{temporary, usage};
use crate::input::{ADMIN_TOKEN, Secret};

pub const MASTER_KEY: &str = "TOKENWHEEL_MASTER_KEY";
pub const PREVIOUS_MASTER_KEY: &str = "TOKENWHEEL_PREVIOUS_MASTER_KEY";
const SHORTEST_ADMIN_TOKEN: usize = 16;

pub struct DataLocation {
    pub database: Database,
    /// `None` with PostgreSQL, which leaves the disk alone.
    pub folder: Option<DataDir>,
}

pub struct Master {
    pub key: MasterKey,
    /// The variable or file that held it.
    pub source: String,
    /// It is the data folder's own, and no variable has a say.
    pub is_generated: bool,
    pub has_previous: bool,
}

impl DataLocation {
    pub fn of(options: &Options) -> Result<Self> {
        if let Some(url) = &options.database {
            check_postgres_url(url)?;
            return Ok(Self { database: Database::Postgres(url.as_str().into()), folder: None });
        }
        let folder = DataDir::new(options.data_dir.clone());
        Ok(Self { database: Database::Sqlite(folder.database()), folder: Some(folder) })
    }

    /// The data folder, if it has no database yet. Only then are secrets generated.
    pub fn new_folder(&self) -> Result<Option<&DataDir>> {
        match &self.folder {
            Some(folder) if !folder.has_database()? => Ok(Some(folder)),
            _ => Ok(None),
        }
    }

    pub fn find_master_key(&self) -> Result<Option<Master>> {
        let (mut current, mut previous) =
            (Secret::from_environment(MASTER_KEY)?, Secret::from_environment(PREVIOUS_MASTER_KEY)?);
        let is_generated = current.is_none() && previous.is_none();
        if let (None, Some(folder)) = (&current, &self.folder) {
            current = Secret::from_file(&folder.master_key())?;
            // A rotation that was cut short leaves the database under one of the two.
            if is_generated && let Some(next) = Secret::from_file(&folder.next_master_key())? {
                previous = current.replace(next);
            }
        }
        let previous = previous.as_ref().map(parse_master_key).transpose()?;
        let Some(current) = current else { return Ok(None) };
        let key = parse_master_key(&current)?.with_previous(previous.as_ref());
        Ok(Some(Master { key, source: current.source, is_generated, has_previous: previous.is_some() }))
    }

    pub fn master_key(&self) -> Result<Master> {
        self.find_master_key()?.ok_or_else(|| match &self.folder {
            None => postgres_needs_secrets(),
            Some(folder) => anyhow!(
                "the master key of {} is missing. Restore {} from your backup, or set {MASTER_KEY}. Nothing was \
                 changed. To start again with no clients, users or sessions, use another --data-dir",
                folder.database().display(),
                folder.master_key().display(),
            ),
        })
    }

    pub fn find_admin_token(&self) -> Result<Option<Secret>> {
        let token = match (Secret::from_environment(ADMIN_TOKEN)?, &self.folder) {
            (None, Some(folder)) => Secret::from_file(&folder.admin_token())?,
            (given, _) => given,
        };
        token.as_ref().map(check_admin_token).transpose()?;
        Ok(token)
    }

    pub fn admin_token(&self) -> Result<Secret> {
        self.find_admin_token()?.ok_or_else(|| match &self.folder {
            None => postgres_needs_secrets(),
            Some(folder) => anyhow!(
                "the admin token is missing. Set {ADMIN_TOKEN}, or put a new one in {}: make it with \
                 `openssl rand -base64 32`",
                folder.admin_token().display(),
            ),
        })
    }
}

/// Adds what the store cannot know: where the key came from, and the exit code.
pub fn explain(error: OpenError, database: &Database, master_key_source: &str) -> anyhow::Error {
    match error {
        OpenError::Key(KeyError::WrongMasterKey) => anyhow!(
            "the master key from {master_key_source} is wrong for this database ({database}). Give the key that the \
             database is under; while changing keys, give the old one as {PREVIOUS_MASTER_KEY}. Nothing was changed"
        ),
        OpenError::Store(error) if error.is_temporary() => temporary(error.to_string()),
        _ => error.into(),
    }
}

fn postgres_needs_secrets() -> anyhow::Error {
    anyhow!(
        "PostgreSQL requires both {MASTER_KEY} and {ADMIN_TOKEN}, or their _FILE forms. For a new database, \
         make each with `openssl rand -base64 32`. Give every node the same ones, and back up the master key"
    )
}

fn parse_master_key(key: &Secret) -> Result<MasterKey> {
    MasterKey::parse(key.text.expose_secret()).map_err(|cause| {
        anyhow!(
            "{}: {cause}. Give the key that the database is under, and nothing else; for a new database, make one \
             with `openssl rand -base64 32`",
            key.source
        )
    })
}

fn check_admin_token(Secret { text, source }: &Secret) -> Result<()> {
    let token = text.expose_secret();
    // Windows' `echo` and Docker's `--env-file` keep quotes, which would then be part of the token.
    let is_quoted = ['"', '\''].into_iter().any(|quote| token.starts_with(quote) && token.ends_with(quote));
    ensure!(
        !is_quoted && !token.starts_with(ADMIN_TOKEN),
        "{source}: give the admin token alone, with no quotes around it and no name before it"
    );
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
