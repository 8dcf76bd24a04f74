//! Sessions that share a key with their app, which signs its requests with it.

use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretString};
use tokenwheel_core::id::{Epoch, SessionId};
use tokenwheel_core::keys::{Keyring, Sealed};
use tokenwheel_core::session::Purpose;

use super::start::Redemption;
use super::start::{SessionStart, StartRefusal, Started, begin};
use crate::catalog::clients;
use crate::db::{Pending, params};
use crate::error::Result;
use crate::users::managed;
use crate::{Store, users};

/// Who logs in, and on what ground. An epoch is the one that was read with the password that was checked, so that a
/// new password or a revocation since then refuses the login.
pub enum KeyedLogin {
    Agent(Epoch),
    /// The session may manage its own user.
    ManagedUser(Epoch),
    /// The same, for the secret of a ticket, which is spent.
    ManagedUserWithTicket(SecretString),
}

impl Store {
    /// Starts a session and seals its key.
    pub fn start_keyed_session(
        &self,
        start: SessionStart,
        login: KeyedLogin,
        key: Zeroizing<Vec<u8>>,
    ) -> Pending<'_, Result<Started, StartRefusal>> {
        self.db.write(move |tx| async move {
            // The client is locked before the user, as everywhere.
            clients::lock(&tx, &start.client_id, "FOR SHARE").await?;
            let epoch_now = users::find(&tx, &start.subject, "FOR SHARE").await?.map(|user| user.epoch);
            let (is_unchanged, ticket) = match &login {
                KeyedLogin::Agent(epoch) | KeyedLogin::ManagedUser(epoch) => (epoch_now == Some(*epoch), None),
                KeyedLogin::ManagedUserWithTicket(secret) => {
                    (true, Some(Redemption::of_reference(secret.expose_secret())))
                }
            };
            let manages_itself = !matches!(login, KeyedLogin::Agent(_));
            if !is_unchanged || manages_itself && managed::find(&tx, &start.subject).await?.is_none() {
                return Ok(Err(StartRefusal::UserUnusable));
            }
            let started = begin(&tx, &start, Purpose::default(), ticket).await?;
            if let Ok(Started { session, .. }) = &started {
                if manages_itself {
                    managed::give_right(&tx, session.id, &session.subject).await?;
                }
                let sealed = start.catalog.keys.seal(&context(session.id), &key)?;
                let sql = "INSERT INTO session_keys (session_id, sealed) VALUES ($1, $2)";
                tx.execute(sql, &params![session.id, sealed]).await?;
            }
            Ok(started)
        })
    }

    /// The key of a session, whether or not it has ended.
    pub fn session_key<'a>(&'a self, id: SessionId, keys: &'a Keyring) -> Pending<'a, Option<Zeroizing<Vec<u8>>>> {
        Box::pin(async move {
            let sql = "SELECT sealed FROM session_keys WHERE session_id = $1";
            let sealed: Option<Vec<u8>> =
                self.db.read(move |tx| async move { tx.optional(sql, &params![id], |row| row.take()).await }).await?;
            let unreadable = || {
                self.db.unreadable.report("session_keys", Some(id.to_string()), "sealed does not decrypt".to_owned())
            };
            sealed.map(|sealed| keys.open(&context(id), &sealed).ok_or_else(unreadable)).transpose()
        })
    }
}

fn context(id: SessionId) -> String {
    Sealed::SessionKey.context(&id.to_string())
}
