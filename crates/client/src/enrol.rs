//! Puts accounts into the vault, and changes their credentials.

use crate::client::AccountState;
use crate::discovery::Metadata;
use crate::endpoint::Issued;
use crate::error::{Error, Result};
use crate::login::Login;
use crate::profile::EndSignal;
use crate::provider::Settings;
use crate::secret::{Secret, random_id};
use crate::vault::{Contents, Grant};
use crate::{Account, AppKey, Provider};

const LONGEST_NAME: usize = 200;

impl Account {
    /// Lets a login or an `add_` method take this name although it is logged in, which is otherwise
    /// [`Error::AccountExists`]. The old tokens are dropped once the new ones are saved. They are
    /// not revoked, because at many servers that would end the new session too.
    #[must_use]
    pub fn replacing(mut self) -> Self {
        self.replace = true;
        self
    }

    /// Stores a refresh token, without a network call. If the vault has or had this token, the
    /// account shares that grant, and so gets the current token.
    pub async fn add_refresh_token(&self, provider: Provider, token: &str) -> Result<()> {
        let token = token.trim();
        if token.is_empty() || token.contains(char::is_control) {
            return Err(Error::configuration("the refresh token must be one line, and not empty"));
        }
        self.add(Grant::with_refresh_token(provider.into_settings()?, Secret::new(token)), None).await
    }

    /// Stores an account that acts as the app itself (RFC 6749 §4.4), without a network call.
    /// `scope` is space-separated, and may be empty.
    pub async fn add_client_credentials(&self, provider: Provider, scope: &str) -> Result<()> {
        let settings = provider.into_settings()?;
        if settings.client_secret.is_none() {
            return Err(Error::configuration("client credentials need a client id and a client secret"));
        }
        let mut grant = Grant::new(settings);
        grant.client_credentials_scope = Some(scope.trim().to_owned());
        self.add(grant, None).await
    }

    /// How it last logged in, so that it can again. This outlasts its session, but not a logout.
    pub async fn last_login(&self) -> Result<Option<Login>> {
        let contents = self.shared.vault.unlocked()?.read().await?;
        let login = contents.accounts.get(&self.name).and_then(|link| link.login());
        // The first release changes the credentials only in the grant.
        Ok(match contents.grant_of(&self.name) {
            Some((_, grant)) => login.map(|login| login.with_credentials_of(&grant.settings)),
            None => login,
        })
    }

    /// Stores a changed client secret, and keeps the session.
    pub async fn set_client_secret(&self, secret: impl Into<String>) -> Result<()> {
        let secret = Secret::new(secret);
        self.change(move |settings| settings.client_secret = Some(secret)).await
    }

    /// Stores a changed app key, and keeps the session.
    pub async fn set_app_key(&self, key: AppKey) -> Result<()> {
        self.change(move |settings| settings.app_key = Some(key.0)).await
    }

    /// As [`Provider::json_body`], for an account that is stored already.
    pub async fn set_json_body(&self) -> Result<()> {
        self.change(|settings| settings.json_body = true).await
    }

    pub(crate) async fn add_issued(&self, mut settings: Settings, issued: &Issued, login: Login) -> Result<()> {
        // An ordinary token endpoint means something else by a 401, so such a session would never be seen to end.
        if matches!(settings.behaviour()?.ends_session, EndSignal::Status401)
            && let Some(url) =
                issued.tokens.refresh_url.as_ref().filter(|url| url.origin() == settings.token_url.origin())
        {
            // The metadata is found by the token endpoint, which a logout would no longer know.
            if settings.revocation_url.is_none() {
                settings.revocation_url =
                    Metadata::revocation_url_beside(&self.shared, &settings.token_url).await.unwrap_or_default();
            }
            settings.token_url = url.clone();
        }
        let mut grant = Grant::new(settings);
        grant.accept(issued);
        self.add(grant, Some(login)).await
    }

    async fn add(&self, grant: Grant, login: Option<Login>) -> Result<()> {
        self.check_name()?;
        grant.settings.check()?;
        let (vault, account) = (self.shared.vault.unlocked()?, self.clone());
        vault.create().await?;
        vault
            .update(move |contents| {
                account.enter(contents, grant)?;
                contents.accounts.entry(account.name).or_default().remember(login);
                Ok(())
            })
            .await
    }

    /// Finds out before a login whether its tokens could be stored.
    pub(crate) async fn check_addable(&self) -> Result<()> {
        self.check_name()?;
        let vault = self.shared.vault.unlocked()?;
        vault.create().await?;
        self.check_free(&vault.read().await?)
    }

    fn enter(&self, contents: &mut Contents, new: Grant) -> Result<()> {
        let id =
            contents.grants.iter().find(|(_, old)| old.is_same_as(&new)).map_or_else(random_id, |(id, _)| id.clone());
        if contents.grant_of(&self.name).is_none_or(|(own, _)| own != id) {
            self.check_free(contents)?;
        }
        let sharers = contents.names_of(&id).join(", ");
        match contents.grants.get_mut(&id) {
            Some(old) => {
                old.remember_added(&new);
                // Some servers answer a second login with the same refresh token, perhaps for other scopes.
                if new.access.is_some() {
                    (old.access, old.scope) = (new.access, new.scope);
                    old.settings.resource.clone_from(&new.settings.resource);
                    old.settings.dpop_key = new.settings.dpop_key.clone().or(old.settings.dpop_key.take());
                }
                merge(&mut old.settings, new.settings, self.replace, &sharers)?;
            }
            None => drop(contents.grants.insert(id.clone(), new)),
        }
        contents.link(&self.name, id);
        Ok(())
    }

    fn check_free(&self, contents: &Contents) -> Result<()> {
        let state = self.shared.state(contents.grant_of(&self.name).map(|(_, grant)| grant));
        if self.replace || state == AccountState::Ended { Ok(()) } else { Err(Error::AccountExists(self.name.clone())) }
    }

    fn check_name(&self) -> Result<()> {
        let name = &self.name;
        if name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
            return Err(Error::Configuration(format!(
                "an account's name must be one line of 1 to {LONGEST_NAME} bytes"
            )));
        }
        Ok(())
    }

    async fn change(&self, change: impl FnOnce(&mut Settings) + Send + 'static) -> Result<()> {
        let (vault, account) = (self.shared.vault.unlocked()?, self.clone());
        vault.read().await?.accounts.get(&self.name).ok_or_else(|| self.unknown())?;
        vault
            .update(move |contents| {
                let id = &contents.accounts.get(&account.name).ok_or_else(|| account.unknown())?.grant;
                let ended = || Error::SessionEnded("its tokens were wiped earlier".to_owned());
                let settings = &mut contents.grants.get_mut(id).ok_or_else(ended)?.settings;
                change(settings);
                settings.check()?;
                let (settings, id) = (settings.clone(), id.clone());
                for link in contents.accounts.values_mut().filter(|link| link.grant == id) {
                    if let Some(login) = link.login() {
                        link.remember(Some(login.with_credentials_of(&settings)));
                    }
                }
                Ok(())
            })
            .await
    }
}

/// A second grant for one token would spend it twice, so settings that disagree are an error.
fn merge(old: &mut Settings, new: Settings, replace: bool, sharers: &str) -> Result<()> {
    let other_client = old.client_id.as_ref().zip(new.client_id.as_ref()).is_some_and(|(old, new)| old != new);
    if !replace && (other_client || old.token_url != new.token_url || old.profile != new.profile) {
        let cause = format!("the vault holds this token for {sharers}, with another token URL, client id or profile");
        return Err(Error::Configuration(cause));
    }
    // Whoever knows a spent token must not get the current one sent elsewhere.
    if let Some(url) = new.revocation_url.filter(|url| Some(url) != old.revocation_url.as_ref()) {
        if url.origin() != old.token_url.origin() {
            return Err(Error::Configuration(format!(
                "the vault holds this token for {sharers}, with another revocation URL"
            )));
        }
        old.revocation_url = Some(url);
    }
    (old.token_url, old.profile) = (new.token_url, new.profile);
    old.secret_in_body = new.secret_in_body || (old.secret_in_body && !replace);
    old.json_body |= new.json_body;
    old.client_id = new.client_id.or(old.client_id.take());
    old.client_secret = new.client_secret.or(old.client_secret.take());
    old.app_key = new.app_key.or(old.app_key.take());
    // The refresh token may be bound to the key that is there.
    old.dpop_key = old.dpop_key.take().or(new.dpop_key);
    Ok(())
}
