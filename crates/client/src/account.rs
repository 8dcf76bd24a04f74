//! Gives out an account's access token, and decides when that takes a refresh.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use tokio::time::Instant;
use url::{Origin, Url};

use crate::client::{AccountState, Shared};
use crate::dpop::{ProofKey, Prover, Role};
use crate::error::{Error, Result};
use crate::expiry::{Freshness, freshness};
use crate::patience::Patience;
use crate::provider::{KeyHeader, secret_header};
use crate::refresh::Refresh;
use crate::secret::AccessToken;
use crate::transport::{origin, secure_url};
use crate::vault::{Grant, Unlocked};

/// How long a call whose token is still good waits for a new one. The refresh goes on without it.
const EARLY_PATIENCE: Duration = Duration::from_secs(5);

/// A name in the vault. It gives access tokens, and never its refresh token.
#[derive(Clone)]
pub struct Account {
    pub(crate) shared: Arc<Shared>,
    pub(crate) name: String,
    pub(crate) replace: bool,
}

/// An access token, and which refresh of which grant gave it. The text cannot say that, because
/// some servers give the same one again.
#[derive(Clone)]
pub(crate) struct Held {
    token: AccessToken,
    /// Present if the token is bound to it.
    key: Option<ProofKey>,
    /// With the only origin that may see it, unless it goes wherever the token does.
    app_key: Option<(KeyHeader, Option<Origin>)>,
    grant_id: String,
    serial: u64,
}

impl Held {
    pub fn of(grant_id: &str, grant: &Grant) -> Option<Self> {
        let access = grant.access.as_ref()?;
        let key = grant.settings.dpop_key.clone().filter(|_| access.bound);
        let goes_anywhere = grant.settings.behaviour().is_ok_and(|behaviour| behaviour.calls_carry_app_key);
        let only_to = (!goes_anywhere).then(|| grant.settings.token_url.origin());
        Some(Self {
            token: AccessToken(access.token.clone()),
            key,
            app_key: grant.settings.app_key.clone().map(|key| (key, only_to)),
            grant_id: grant_id.to_owned(),
            serial: grant.serial,
        })
    }

    /// `None` for a bearer token.
    pub fn prover<'a>(&self, shared: &'a Shared, method: &Method, url: &Url) -> Option<Prover<'a>> {
        self.key.as_ref().map(|key| Prover::new(shared, key, Role::Api, method, url))
    }

    pub fn app_key_for(&self, url: &Url) -> Result<Option<(HeaderName, HeaderValue)>> {
        let allowed =
            self.app_key.as_ref().filter(|(_, only_to)| only_to.as_ref().is_none_or(|origin| *origin == url.origin()));
        allowed.map(|(key, _)| key.parse()).transpose()
    }

    /// RFC 6750 §2.1, or RFC 9449 §7.1.
    pub fn headers(&self, prover: Option<&Prover<'_>>) -> Result<HeaderMap> {
        let (mut headers, scheme) = (HeaderMap::new(), if prover.is_some() { "DPoP" } else { "Bearer" });
        headers.insert(AUTHORIZATION, secret_header("the access token", &format!("{scheme} {}", self.token.secret()))?);
        if let Some(prover) = prover {
            headers.insert("dpop", prover.proof(Some(&self.token.0))?);
        }
        Ok(headers)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Need<'a> {
    Valid,
    /// For a call that can refresh after a 401.
    ForCall,
    New,
    OtherThan(&'a Held),
}

impl Account {
    /// A valid access token: the stored one, or a new one if that is about to expire.
    pub async fn access_token(&self) -> Result<AccessToken> {
        Ok(self.obtain(Need::Valid).await?.token)
    }

    /// A new access token, even if the stored one looks valid.
    pub async fn refresh(&self) -> Result<AccessToken> {
        Ok(self.obtain(Need::New).await?.token)
    }

    /// The headers that authorize one request which does not go through [`Api`](crate::Api): `Authorization`,
    /// `DPoP` if the token is bound, and the [app key](crate::Provider::app_key) if it goes to this URL.
    /// `nonce` is the `DPoP-Nonce` that the API last sent, if any.
    pub async fn headers(&self, method: &Method, url: &str, nonce: Option<&str>) -> Result<HeaderMap> {
        let url = secure_url("the request's URL", url)?;
        let held = self.obtain(Need::Valid).await?;
        let mut prover = held.prover(&self.shared, method, &url);
        if let Some((prover, nonce)) = prover.as_mut().zip(nonce) {
            prover.nonce = Some(nonce.to_owned());
        }
        let mut headers = held.headers(prover.as_ref())?;
        headers.extend(held.app_key_for(&url)?);
        Ok(headers)
    }

    /// Makes it the vault's default: see [`AccountInfo::is_default`](crate::AccountInfo::is_default).
    pub async fn make_default(&self) -> Result<()> {
        let (vault, name) = (self.shared.vault.unlocked()?, self.name.clone());
        vault.read().await?.accounts.get(&name).ok_or_else(|| self.unknown())?;
        vault
            .update(move |contents| {
                contents.default = Some(name);
                Ok(())
            })
            .await
    }

    /// Whether the vault holds tokens for it. No server is asked, so this is true offline too.
    pub async fn is_logged_in(&self) -> Result<bool> {
        let contents = self.shared.vault.unlocked()?.read().await?;
        Ok(self.shared.state(contents.grant_of(&self.name).map(|(_, grant)| grant)) != AccountState::Ended)
    }

    pub(crate) async fn obtain(&self, need: Need<'_>) -> Result<Held> {
        let (shared, vault) = (&self.shared, self.shared.vault.unlocked()?);
        let deadline = Instant::now() + shared.timeout;
        let send_by = deadline - shared.timeout / 3;
        let (mut id, mut grant) = self.load(&vault).await?;
        loop {
            let (state, early) = (freshness(&grant, shared.now()), grant.settings.behaviour()?.refreshes_early);
            let suffices = |held: &Held| match need {
                Need::ForCall if !early => true,
                Need::Valid | Need::ForCall => state == Freshness::Fresh || (state == Freshness::Due && !early),
                Need::New => false,
                Need::OtherThan(old) => {
                    (&old.grant_id, old.serial) != (&id, held.serial) && state != Freshness::Expired
                }
            };
            if let Some(held) = Held::of(&id, &grant).filter(suffices) {
                return Ok(held);
            }
            if matches!(need, Need::New) && !grant.can_renew() && state != Freshness::Expired {
                return Err(Error::configuration("the server gave this account no refresh token"));
            }
            let can_fall_back = state == Freshness::Due && matches!(need, Need::Valid | Need::ForCall);
            let (until, retries) = match need {
                _ if !can_fall_back => (deadline, shared.retries),
                Need::ForCall => (deadline.min(Instant::now() + EARLY_PATIENCE), 0),
                _ => (deadline, 0),
            };
            let refresh = Refresh {
                shared: shared.clone(),
                vault: vault.clone(),
                grant_id: id,
                deadline: until,
                send_by,
                retries,
            };
            let late = || Error::temporary(format!("no token from {} in time", origin(&grant.settings.token_url)));
            match Patience::until(until).wait(refresh.past(grant.serial)).await.ok_or_else(late).flatten() {
                Ok(Some(held)) => {
                    // The account may have logged out meanwhile, and left the grant to others.
                    (id, grant) = self.load(&vault).await?;
                    if id == held.grant_id {
                        return Ok(held);
                    }
                }
                Ok(None) => (id, grant) = self.load(&vault).await?,
                Err(error) if !can_fall_back || matches!(error, Error::SessionEnded(_)) => return Err(error),
                Err(error) => {
                    // Meanwhile the account may have logged out, or its token expired.
                    (id, grant) = self.load(&vault).await?;
                    match Held::of(&id, &grant).filter(|_| freshness(&grant, shared.now()) != Freshness::Expired) {
                        Some(held) => return Ok(held),
                        None if Instant::now() >= deadline => return Err(error),
                        None => {}
                    }
                }
            }
        }
    }

    async fn load(&self, vault: &Unlocked) -> Result<(String, Grant)> {
        let mut contents = vault.read().await?;
        let id = contents.accounts.get(&self.name).ok_or_else(|| self.unknown())?.grant.clone();
        let Some(grant) = contents.grants.remove(&id) else {
            self.shared.announce_end(&id, contents.names_of(&id)).await;
            return Err(Error::SessionEnded("its tokens were wiped earlier".to_owned()));
        };
        self.shared.gate(&id);
        Ok((id, grant))
    }

    pub(crate) fn unknown(&self) -> Error {
        Error::UnknownAccount(self.name.clone())
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account").field("name", &self.name).finish_non_exhaustive()
    }
}
