//! Agents' roles, and the two long-lived keys that a login needs. Both are stored sealed.

use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::Invalid;
use tokenwheel_core::client::Client;
use tokenwheel_core::keys::{KeyError, Keyring, Sealed};
use tokenwheel_core::user::User;
use tokenwheel_store::StoreError;

use super::key::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub(super) enum Role {
    Admin,
    CustomerAgent,
    CardholderAgent,
    /// No user has this role. A session has it, if a cardholder logged in.
    #[strum(disabled)]
    Cardholder,
}

impl Role {
    pub(super) fn of(user: &User) -> Option<Self> {
        user.role.as_deref()?.parse().ok()
    }
}

/// Whether programs log in as this user, with a password key.
pub(crate) fn is_agent(user: &User) -> bool {
    Role::of(user).is_some()
}

pub(crate) fn seal_password_key(keys: &Keyring, user: &User, password: &SecretString) -> Result<Vec<u8>, Invalid> {
    let username =
        user.username.as_deref().ok_or_else(|| Invalid::new("a user with a password key needs a username"))?;
    let key = Key::of_password(username, password.expose_secret());
    keys.seal(&Sealed::PasswordKey.context(&user.id), &key.0).map_err(|error| Invalid(error.to_string()))
}

pub(super) fn password_key(keys: &Keyring, user: &User) -> Result<Option<Key>, KeyError> {
    user.password_key.as_ref().map(|sealed| open(keys, &Sealed::PasswordKey.context(&user.id), sealed)).transpose()
}

pub(crate) fn seal_integrator_key(keys: &Keyring, client_id: &str, text: &str) -> Result<Vec<u8>, StoreError> {
    let key = Key::from_base64(text).ok_or_else(|| Invalid::new("integrator_key must be base64 of 32 bytes"))?;
    Ok(keys.seal(&Sealed::ClientSecret.context(client_id), &key.0)?)
}

pub(super) fn integrator_key(keys: &Keyring, client: &Client) -> Result<Option<Key>, KeyError> {
    let sealed = client.secret.as_ref().and_then(|secret| secret.sealed.as_ref());
    sealed.map(|sealed| open(keys, &Sealed::ClientSecret.context(&client.id), sealed)).transpose()
}

fn open(keys: &Keyring, context: &str, sealed: &[u8]) -> Result<Key, KeyError> {
    keys.open(context, sealed).map(Key).ok_or(KeyError::Failed("open a stored key"))
}
