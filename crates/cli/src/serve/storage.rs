//! Gets the database's place ready for a server: on a first start, generates the secrets.

use anyhow::Result;
use tokenwheel_core::keys::MasterKey;
use tokenwheel_core::secret::{self, prefix};
use tokenwheel_store::Database;

use super::location::DataLocation;
use crate::data_dir::DataDir;
use crate::input::Secret;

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
    /// The secrets are durable before the database is created, so no database is ever without its key.
    pub fn prepare(location: DataLocation) -> Result<Self> {
        let new_folder = location.new_folder()?;
        // What was given is checked before anything is written.
        let (key, token) = (location.find_master_key()?, location.find_admin_token()?);
        if let Some(folder) = new_folder {
            folder.create()?;
            if key.is_none() {
                folder.save_once(&folder.master_key(), &MasterKey::generate_text()?)?;
            }
            if token.is_none() {
                folder.save_once(&folder.admin_token(), &secret::generate(prefix::ADMIN_TOKEN))?;
            }
        }
        // A secret's file may be a pipe, which can be read only once.
        let master = key.map_or_else(|| location.master_key(), Ok)?;
        Ok(Self {
            master_key: master.key,
            master_key_source: master.source,
            admin_token: token.map_or_else(|| location.admin_token(), Ok)?,
            first_start: new_folder.is_some(),
            database: location.database,
            folder: location.folder,
        })
    }
}
