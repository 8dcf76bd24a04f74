//! A random cookie that ties forms and host logins to one browser. The server stores nothing for it.

use axum::response::Response;
use tokenwheel_core::encoding::{base64url, from_base64url};
use tokenwheel_core::id::random_id;
use tokenwheel_core::keys::{KeyError, Keyring};
use tokenwheel_core::secret::{self, ExposeSecret, SecretString, same_secret};

use super::cookies::Cookies;

/// Each key has a cookie name of its own. Two tabs that open at once each get a key, and under one
/// name the second would replace the first and break its form.
const COOKIE_PREFIX: &str = "browser_";
const MAX_KEYS: usize = 50;

pub(crate) struct BrowserKey {
    current: SecretString,
    received: Vec<SecretString>,
}

impl BrowserKey {
    pub(crate) fn of(cookies: &Cookies) -> Self {
        let keys = cookies.iter().filter(|(name, key)| name.starts_with(COOKIE_PREFIX) && !key.is_empty());
        let received: Vec<SecretString> = keys.take(MAX_KEYS).map(|(_, key)| key.into()).collect();
        Self { current: received.first().cloned().unwrap_or_else(|| secret::generate("")), received }
    }

    /// A value that only this browser can present for `purpose` and `facts`. It does not reveal the key.
    pub(crate) fn seal(&self, keys: &Keyring, purpose: &'static str, facts: &str) -> String {
        seal_with(&self.current, keys, purpose, facts)
    }

    pub(crate) fn has_sealed(&self, keys: &Keyring, purpose: &'static str, facts: &str, seal: &str) -> bool {
        self.received.iter().any(|key| same_secret(seal, &seal_with(key, keys, purpose, facts)))
    }

    /// Text that a form or a link can carry, which only this browser can have opened again.
    pub(crate) fn encrypt(
        &self,
        keys: &Keyring,
        purpose: &'static str,
        facts: &str,
        plain: &[u8],
    ) -> Result<String, KeyError> {
        keys.seal_under(purpose, &with_facts(&self.current, facts), plain).map(base64url)
    }

    pub(crate) fn decrypt(&self, keys: &Keyring, purpose: &'static str, facts: &str, text: &str) -> Option<Vec<u8>> {
        let sealed = from_base64url(text)?;
        self.received.iter().find_map(|key| Some(keys.open_under(purpose, &with_facts(key, facts), &sealed)?.to_vec()))
    }

    /// Gives the browser its key, unless it has one.
    pub(crate) fn hand_over(&self, cookies: &Cookies, response: &mut Response) {
        if self.received.is_empty() {
            cookies.set_unique(
                response,
                &format!("{COOKIE_PREFIX}{}", &random_id()[..8]),
                self.current.expose_secret(),
            );
        }
    }
}

fn seal_with(key: &SecretString, keys: &Keyring, purpose: &'static str, facts: &str) -> String {
    base64url(keys.fingerprint(purpose, &with_facts(key, facts)).0)
}

fn with_facts(key: &SecretString, facts: &str) -> String {
    format!("{}\n{facts}", key.expose_secret())
}
