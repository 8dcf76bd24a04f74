//! The OS keyring. An entry is named after its vault's id, so the file can be moved.

pub(super) use self::platform::{get, set};

#[cfg(all(feature = "keyring", any(target_os = "linux", target_os = "macos", windows)))]
mod platform {
    #[cfg(target_os = "macos")]
    use apple_native_keyring_store::keychain::Store;
    #[cfg(target_os = "linux")]
    use dbus_secret_service_keyring_store::Store;
    use keyring_core::Entry;
    use keyring_core::api::CredentialStoreApi;
    #[cfg(windows)]
    use windows_native_keyring_store::Store;

    use crate::error::{Error, Result};
    use crate::secret::Secret;

    pub fn get(id: &str) -> Result<Secret> {
        entry(id)?.get_password().map(Secret::new).map_err(locked)
    }

    pub fn set(id: &str, key: &Secret) -> Result<()> {
        entry(id)?.set_password(key.expose()).map_err(locked)
    }

    /// keyring-core's default store is the host's to set, so it is left alone.
    fn entry(id: &str) -> Result<Entry> {
        Store::new().and_then(|store| store.build("tokenwheel", id, None)).map_err(locked)
    }

    fn locked(error: keyring_core::Error) -> Error {
        Error::VaultLocked(match error {
            keyring_core::Error::NoEntry => "the OS keyring does not hold its key".to_owned(),
            other => format!("the OS keyring is not available ({other})"),
        })
    }
}

#[cfg(not(all(feature = "keyring", any(target_os = "linux", target_os = "macos", windows))))]
mod platform {
    use crate::error::{Error, Result};
    use crate::secret::Secret;

    pub fn get(_: &str) -> Result<Secret> {
        Err(Error::VaultLocked("this build has no support for an OS keyring".to_owned()))
    }

    pub fn set(id: &str, _: &Secret) -> Result<()> {
        get(id).map(drop)
    }
}
