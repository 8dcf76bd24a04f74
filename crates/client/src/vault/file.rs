//! A vault in a file.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::{Storage, StorageLock};

const MOST_LINKS: usize = 40;

/// A file that only its owner can read, and beside it a folder of locks, named like it plus `.locks`.
/// The system releases those locks when their holder dies.
#[derive(Clone, Debug)]
pub struct FileStorage {
    path: PathBuf,
}

impl FileStorage {
    /// The file and its folders are created by the first write.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().to_owned()) }
    }

    /// Every path to one vault must meet the same locks, and a write must not replace a link.
    /// `canonicalize` would fail on a link to a vault that is yet to be created.
    fn target(&self) -> PathBuf {
        let mut path = self.path.clone();
        for _ in 0..MOST_LINKS {
            let Ok(link) = fs::read_link(&path) else { break };
            path.pop();
            path.push(link);
        }
        path
    }

    fn locks(&self) -> PathBuf {
        self.target().with_added_extension("locks")
    }

    /// Fails if it exists, so it follows no link, and only a file that is really new changes hands.
    fn create_beside(&self, name: &str) -> io::Result<File> {
        let (mut folder, mut file) = (DirBuilder::new(), OpenOptions::new());
        #[cfg(unix)]
        {
            use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
            folder.mode(0o700);
            file.mode(0o600);
        }
        let locks = self.locks();
        let is_first = !locks.exists();
        folder.recursive(true).create(&locks)?;
        let file = file.write(true).create_new(true).open(locks.join(name))?;
        // Only root may do this, and some file systems have no owners.
        let _ = self.give_to_owner(&file, is_first);
        Ok(file)
    }

    /// What is made under `sudo` must stay usable by the user whose vault it is.
    #[cfg(unix)]
    fn give_to_owner(&self, file: &File, folder_too: bool) -> io::Result<()> {
        use std::os::unix::fs::{MetadataExt, fchown, lchown};
        let (vault, locks) = (fs::metadata(&self.path)?, self.locks());
        if file.metadata()?.uid() == vault.uid() {
            return Ok(());
        }
        if folder_too {
            lchown(&locks, Some(vault.uid()), Some(vault.gid()))?;
        }
        // A link must not get the user a file in somebody else's folder.
        if fs::metadata(&locks)?.uid() != vault.uid() {
            return Ok(());
        }
        fchown(file, Some(vault.uid()), Some(vault.gid()))
    }

    #[cfg(not(unix))]
    fn give_to_owner(&self, _: &File, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn open_lock(&self, name: &str) -> io::Result<File> {
        let open = || OpenOptions::new().write(true).open(self.locks().join(name));
        match open().or_else(|_| self.create_beside(name)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => open(),
            opened => opened,
        }
    }

    fn replace(&self, bytes: &[u8]) -> io::Result<()> {
        // One fixed name, so that killed writers leave no pile of files.
        const DRAFT: &str = "vault.new";
        let _ = fs::remove_file(self.locks().join(DRAFT));
        let mut draft = self.create_beside(DRAFT)?;
        draft.write_all(bytes)?;
        draft.sync_all()?;
        drop(draft);
        let target = self.target();
        fs::rename(self.locks().join(DRAFT), &target)?;
        match target.parent().filter(|_| cfg!(unix)).map(|folder| File::open(folder)?.sync_all()) {
            // Some network and virtual file systems cannot sync a folder.
            Some(Err(error)) if !matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Err(error),
            _ => Ok(()),
        }
    }

    fn with_path(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
    }
}

impl Storage for FileStorage {
    fn read(&self) -> io::Result<Option<Vec<u8>>> {
        // A device or a pipe might never end, and must never be replaced.
        let read = |found: fs::Metadata| {
            if found.is_file() { fs::read(&self.path) } else { Err(io::Error::other("it is not a file")) }
        };
        match fs::metadata(&self.path).and_then(read) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(|error| self.with_path(error)),
        }
    }

    fn write(&self, bytes: &[u8]) -> io::Result<()> {
        self.replace(bytes).map_err(|error| self.with_path(error))
    }

    fn try_lock(&self, name: &str) -> io::Result<Option<StorageLock>> {
        let file = self.open_lock(name).map_err(|error| self.with_path(error))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(StorageLock::new(Locked(file)))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(self.with_path(error)),
        }
    }

    fn discard_lock(&self, name: &str) {
        let _ = fs::remove_file(self.locks().join(name));
    }
}

struct Locked(File);

/// Closing is not enough while a child that another thread has forked still shares the file.
impl Drop for Locked {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
