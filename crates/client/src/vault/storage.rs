//! Where a vault's bytes live.

use std::{fmt, io};

/// A place for one encrypted vault, and the locks of all who share it.
///
/// The methods are called on threads that may block. They never see a token in the clear.
pub trait Storage: Send + Sync + 'static {
    /// The bytes of the last write, or `None` if there never was one.
    fn read(&self) -> io::Result<Option<Vec<u8>>>;

    /// Replaces the bytes, all or nothing, and returns only when they are durable. Writes never
    /// overlap, because each happens under a lock from [`Self::try_lock`].
    fn write(&self, bytes: &[u8]) -> io::Result<()>;

    /// Takes the lock `name` (letters and digits), or returns `None` at once if anybody holds it,
    /// in this process or another. A lock must end when its holder dies.
    fn try_lock(&self, name: &str) -> io::Result<Option<StorageLock>>;

    /// Says that the lock `name` guards nothing any more, so that what is kept for it can go.
    fn discard_lock(&self, _name: &str) {}
}

/// A held lock of a [`Storage`].
pub struct StorageLock {
    _guard: Box<dyn Send + Sync>,
}

impl StorageLock {
    /// Dropping `guard` must release the lock.
    pub fn new(guard: impl Send + Sync + 'static) -> Self {
        Self { _guard: Box::new(guard) }
    }
}

impl fmt::Debug for StorageLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StorageLock").finish_non_exhaustive()
    }
}
