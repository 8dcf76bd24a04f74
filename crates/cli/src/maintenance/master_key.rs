//! `tokenwheel master-key rotate`.

use anyhow::{Context, Result, ensure};
use tokenwheel_core::keys::MasterKey;
use tokenwheel_server::{Clock, SystemClock};
use tokenwheel_store::{OpenError, Store};

use crate::data_dir::DataDir;
use crate::failure::usage;
use crate::serve::{DataLocation, MASTER_KEY, Master, PREVIOUS_MASTER_KEY, explain};
use crate::terminal::{self, escape};

pub async fn rotate(location: &DataLocation) -> Result<()> {
    let master = location.master_key()?;
    // Opening would create a database where there is none.
    let found = location.database.inspect(&master.key).await;
    let found = found.map_err(|error| explain(error, &location.database, &master.source))?;
    ensure!(!found.is_new, "there is no Tokenwheel database in {}", location.database);
    match &location.folder {
        Some(folder) if master.is_generated => rotate_generated(location, folder, &master).await,
        _ => rotate_given(location, &master).await,
    }
}

async fn rotate_given(location: &DataLocation, master: &Master) -> Result<()> {
    if !master.has_previous {
        return Err(usage(format!(
            "give the new key as {MASTER_KEY} and the old one as {PREVIOUS_MASTER_KEY}: first to every node, then to \
             this command"
        )));
    }
    let store = open(location, master).await?;
    let rotated = store.rotate_master_key(SystemClock.now()).await;
    store.close().await;
    let state = if rotated? { "is now" } else { "was already" };
    terminal::print(&format!(
        "The database {state} under the new master key. Remove {PREVIOUS_MASTER_KEY} from every node.\n\
         Make a new backup: earlier ones are under the old key."
    ))
}

/// The new key is on disk before the database is under it, and the old one stays until after. A
/// server accepts both files, so a crash at any point costs nothing, and running this again finishes.
async fn rotate_generated(location: &DataLocation, folder: &DataDir, master: &Master) -> Result<()> {
    // No file is written while a server runs.
    open(location, master).await?.close().await;
    folder.save_once(&folder.next_master_key(), &MasterKey::generate_text()?)?;
    let (store, now) = (open(location, &location.master_key()?).await?, SystemClock.now());
    let rotated = store.rotate_master_key(now).await;
    let advice = match &rotated {
        Err(error) if !error.is_temporary() => "the rotation is not finished, and cannot be until this is repaired",
        _ => "the rotation is not finished: run this command again",
    };
    let retired = rotated.map_err(Into::into).and_then(|_| folder.adopt_next_master_key(now));
    store.close().await;
    let retired = retired.context(advice)?;
    terminal::print(&format!(
        "The database is now under a new master key. Back up {}, and make a new backup of the database.\n\
         Earlier backups are under the old key, which is now in {}: move it off this machine.",
        escape(&folder.master_key().display().to_string()),
        escape(&retired.display().to_string()),
    ))
}

async fn open(location: &DataLocation, master: &Master) -> Result<Store> {
    Store::open(&location.database, master.key.clone(), SystemClock.now()).await.map_err(|error| match error {
        OpenError::Connect(_) if location.folder.is_some() => {
            anyhow::Error::from(error).context("on SQLite, the server must be stopped for this")
        }
        _ => explain(error, &location.database, &master.source),
    })
}
