//! Copying a SQLite database, and putting another in its place.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use super::file::{cannot, open_private, sync, sync_folder_of};
use super::{BackupError, Result};
use crate::db::{direct, migrate};

/// One read transaction, so writers carry on. False if there is no database.
pub(super) fn copy(path: &Path, to: &Path) -> Result<bool> {
    if !path.try_exists().map_err(cannot("read", path))? {
        return Ok(false);
    }
    let failed = |error| BackupError::Failed(format!("cannot copy {}: {error}", path.display()));
    let connection = direct::sqlite(path)?;
    let version = migrate::sqlite_version(&connection).map_err(failed)?;
    migrate::check_version(version)?;
    if version > 0 {
        connection.execute("VACUUM INTO ?1", [as_text(to)?]).map_err(failed)?;
    }
    Ok(version > 0)
}

/// A path for use in SQL.
pub(super) fn as_text(path: &Path) -> Result<&str> {
    path.to_str().ok_or_else(|| BackupError::Failed(format!("the path {} is not valid UTF-8", path.display())))
}

/// Takes the lock that a server holds, so that none runs until the file is dropped.
pub(super) fn hold(path: &Path) -> Result<File> {
    let name = path.with_added_extension("lock");
    let lock = open_private(&name).map_err(cannot("open", &name))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::Error(error)) => Err(cannot("lock", &name)(error)),
        Err(TryLockError::WouldBlock) => {
            Err(BackupError::Failed(format!("a server is using {}: stop it first", path.display())))
        }
    }
}

/// Folds the log into the main file, which a rename can then replace whole.
pub(super) fn settle(path: &Path) -> Result<()> {
    let mode = direct::sqlite(path)?.query_row("PRAGMA journal_mode = DELETE", [], |row| row.get::<_, String>(0));
    match mode.as_deref() {
        Ok("delete") => Ok(()),
        _ => Err(BackupError::Failed(format!("another program has {} open: stop it first", path.display()))),
    }
}

/// Renames a database that could not be copied, with its log. `None` if there was no such file.
pub(super) fn set_aside(path: &Path, name: &Path) -> Result<Option<PathBuf>> {
    let mut found = false;
    for suffix in ["", "-wal", "-shm", "-journal"] {
        let [from, to] = [path, name].map(|path| {
            let mut path = path.to_owned();
            path.as_mut_os_string().push(suffix);
            path
        });
        if from.try_exists().map_err(cannot("read", &from))? {
            fs::rename(&from, &to).map_err(cannot("move", &from))?;
            found = true;
        }
    }
    Ok(found.then(|| name.to_owned()))
}

pub(super) fn install(finished: &Path, path: &Path) -> Result<()> {
    let install = || {
        sync(finished)?;
        fs::rename(finished, path)?;
        sync_folder_of(path)
    };
    install().map_err(cannot("replace", path))
}
