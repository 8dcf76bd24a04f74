//! Builds HTTP clients for an API.

use std::fmt;
use std::sync::Arc;

use reqwest_middleware::{ClientWithMiddleware, Middleware};
use url::Url;

use crate::error::{Error, Result};
use crate::layer::Credentials;
use crate::transport::secure_url;
use crate::{Account, AppKey, Client};

/// The origins that may get an account's token and the app key. See [`Client::api`].
///
/// The `reqwest-middleware` layer comes with its HTTP client, and cannot be put on another: a
/// client that follows redirects by itself would carry the app key to any origin, unseen.
#[derive(Clone)]
#[must_use]
pub struct Api {
    client: Client,
    origins: Vec<Url>,
    app_key: Option<AppKey>,
    outer: Vec<Arc<dyn Middleware>>,
}

impl Api {
    pub(crate) fn new(client: Client, origins: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let parse = |text: &str| match secure_url("an API's origin", text)? {
            url if url.path() == "/" && url.query().is_none() => Ok(url),
            _ => Err(Error::configuration("an API's origin must have no path: credentials go to all of it")),
        };
        let origins = origins.into_iter().map(|text| parse(text.as_ref())).collect::<Result<_>>()?;
        Ok(Self { client, origins, app_key: None, outer: Vec::new() })
    }

    /// Sent with every call, authenticated or not, in place of an account's own.
    pub fn app_key(mut self, key: AppKey) -> Self {
        self.app_key = Some(key);
        self
    }

    /// Adds the host's own middleware. It runs first, in the order added, and sees no credential.
    pub fn with(mut self, middleware: impl Middleware) -> Self {
        self.outer.push(Arc::new(middleware));
        self
    }

    /// A client whose calls carry the account's token. After a 401 it refreshes and retries once.
    /// Convert a failed call into an [`Error`] to see why it failed.
    pub fn authenticated(&self, account: &str) -> Result<ClientWithMiddleware> {
        self.build(Some(self.client.account(account)))
    }

    /// A client whose calls carry only the app key. It works while the vault is locked.
    pub fn unauthenticated(&self) -> Result<ClientWithMiddleware> {
        self.build(None)
    }

    fn build(&self, account: Option<Account>) -> Result<ClientWithMiddleware> {
        let transport = &self.client.0.transport;
        let http = match transport.client(true) {
            Err(_) if self.origins.iter().all(|url| url.scheme() == "http") => transport.client(false)?,
            built => built?,
        };
        let app_key = self.app_key.as_ref().map(|key| key.0.parse()).transpose()?;
        let mut stack = self.outer.clone();
        stack.push(Arc::new(Credentials { origins: self.origins.iter().map(Url::origin).collect(), app_key, account }));
        Ok(ClientWithMiddleware::new(http, stack))
    }
}

impl fmt::Debug for Api {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let origins: Vec<_> = self.origins.iter().map(Url::as_str).collect();
        f.debug_struct("Api").field("origins", &origins).finish_non_exhaustive()
    }
}
