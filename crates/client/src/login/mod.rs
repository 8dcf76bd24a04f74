//! Login by browser: the authorization code grant with PKCE and a loopback redirect (RFC 8252).

mod listener;

use std::time::Duration;

use url::Url;

use self::listener::{Callback, Listener};
use crate::discovery::Metadata;
use crate::endpoint::Request;
use crate::error::{Error, Result, printable};
use crate::provider::Settings;
use crate::secret::Secret;
use crate::transport::secure_url;
use crate::vault::Grant;
use crate::{Account, AppKey, Profile};

const OWN_PARAMETERS: [&str; 7] =
    ["response_type", "client_id", "redirect_uri", "scope", "state", "code_challenge", "code_challenge_method"];

/// Where and how to log in. See [`Account::login`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Login {
    issuer: Url,
    client_id: String,
    client_secret: Option<Secret>,
    secret_in_body: bool,
    app_key: Option<AppKey>,
    profile: Profile,
    scopes: Vec<String>,
    parameters: Vec<(String, String)>,
    redirect_uri: String,
    timeout: Duration,
}

impl Login {
    /// The endpoints come from the issuer's RFC 8414 or OpenID metadata.
    pub fn new(issuer: &str, client_id: impl Into<String>) -> Result<Self> {
        let issuer = secure_url("the issuer", issuer)?;
        // RFC 8414 §2.
        if issuer.query().is_some() {
            return Err(Error::configuration("the issuer must not have a query"));
        }
        Ok(Self {
            issuer,
            client_id: client_id.into(),
            client_secret: None,
            secret_in_body: false,
            app_key: None,
            profile: Profile::Standard,
            scopes: Vec::new(),
            parameters: Vec::new(),
            redirect_uri: "http://127.0.0.1/callback".to_owned(),
            timeout: Duration::from_secs(300),
        })
    }

    /// Adds scopes, separated by spaces.
    pub fn scope(mut self, scope: &str) -> Self {
        self.scopes.extend(scope.split_whitespace().map(str::to_owned));
        self
    }

    /// For a confidential client.
    pub fn client_secret(mut self, secret: impl Into<String>) -> Self {
        self.client_secret = Some(Secret::new(secret));
        self
    }

    /// Sends the client secret as a form field, even if the metadata offers HTTP Basic.
    pub fn secret_in_body(mut self) -> Self {
        self.secret_in_body = true;
        self
    }

    /// Sent to the token endpoint's origin.
    pub fn app_key(mut self, key: AppKey) -> Self {
        self.app_key = Some(key);
        self
    }

    /// The default is [`Profile::Standard`].
    pub fn profile(mut self, profile: Profile) -> Self {
        self.profile = profile;
        self
    }

    /// Adds a parameter to the authorization request, such as `audience` or `login_hint`.
    pub fn parameter(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.parameters.push((name.into(), value.into()));
        self
    }

    /// Plain HTTP on loopback; without a port, a free one is used. The default is `http://127.0.0.1/callback`.
    pub fn redirect_uri(mut self, uri: impl Into<String>) -> Self {
        self.redirect_uri = uri.into();
        self
    }

    /// How long the user has. The default is five minutes.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    fn settings(&self, metadata: &Metadata) -> Result<Settings> {
        let offers = |method| metadata.lists("token_endpoint_auth_methods_supported", method) == Some(true);
        let mut settings = Settings::new(metadata.endpoint("token_endpoint")?);
        settings.revocation_url = metadata.endpoint("revocation_endpoint").ok();
        settings.client_id = Some(self.client_id.clone());
        settings.client_secret = self.client_secret.clone();
        settings.secret_in_body =
            self.secret_in_body || (offers("client_secret_post") && !offers("client_secret_basic"));
        settings.app_key = self.app_key.clone().map(|key| key.0);
        settings.profile = self.profile.to_string();
        settings.check().map(|()| settings)
    }

    /// RFC 6749 §4.1.1 and RFC 7636 §4.3.
    fn authorization_url(
        &self,
        metadata: &Metadata,
        redirect_uri: &str,
        state: &Secret,
        verifier: &Secret,
    ) -> Result<Url> {
        if metadata.lists("code_challenge_methods_supported", "S256") == Some(false) {
            return Err(Error::configuration("the server does not support PKCE with S256"));
        }
        if let Some((name, _)) = self.parameters.iter().find(|(name, _)| OWN_PARAMETERS.contains(&name.as_str())) {
            return Err(Error::Configuration(format!("the login sets the parameter {name} itself")));
        }
        let (scope, challenge) = (self.scopes.join(" "), verifier.sha256());
        let values = ["code", &self.client_id, redirect_uri, &scope, state.expose(), &challenge, "S256"];
        let own = OWN_PARAMETERS.into_iter().zip(values).filter(|(_, value)| !value.is_empty());
        // OpenID Connect Core §11: without this prompt, offline_access is ignored.
        let offline = ["openid", "offline_access"].iter().all(|name| self.scopes.iter().any(|scope| scope == name));
        let prompt =
            (offline && self.parameters.iter().all(|(name, _)| name != "prompt")).then_some(("prompt", "consent"));
        let mut url = metadata.endpoint("authorization_endpoint")?;
        url.query_pairs_mut().extend_pairs(own).extend_pairs(prompt).extend_pairs(&self.parameters);
        Ok(url)
    }
}

impl Account {
    /// Logs in by browser and stores the tokens. `open` gets the URL that the user must visit, and
    /// must return without waiting for the visit.
    pub async fn login(&self, login: Login, open: impl FnOnce(&str)) -> Result<()> {
        self.check_addable().await?;
        let listener = Listener::bind(&login.redirect_uri).await?;
        let metadata = Metadata::of_issuer(&self.shared, &login.issuer).await?;
        let settings = login.settings(&metadata)?;
        let (state, verifier) = (Secret::random(), Secret::random());
        open(login.authorization_url(&metadata, &listener.redirect_uri, &state, &verifier)?.as_str());

        let waited = tokio::time::timeout(login.timeout, listener.wait(&state)).await;
        let callback = waited.map_err(|_| Error::LoginFailed("the browser did not come back in time".to_owned()))?;
        let exchange = async {
            let form = [
                ("grant_type", "authorization_code"),
                ("code", code(&callback, &metadata)?),
                ("redirect_uri", &listener.redirect_uri),
                ("code_verifier", verifier.expose()),
            ];
            let issued = Request::new(&settings, &form).for_tokens(&self.shared).await?;
            let mut grant = Grant::new(settings.clone());
            grant.accept(&issued);
            self.add(grant).await
        };
        let result = exchange.await;
        callback.finish(result.is_ok()).await;
        result
    }
}

fn code<'a>(callback: &'a Callback, metadata: &Metadata) -> Result<&'a str> {
    let fail = |cause: &str| Err(Error::LoginFailed(printable(cause)));
    // RFC 9207 §2.4: not even an error is believed from another issuer.
    match callback.get("iss") {
        Some(issuer) if issuer != metadata.issuer() => return fail("the answer names another issuer"),
        None if metadata.promises("authorization_response_iss_parameter_supported") => {
            return fail("the answer does not name its issuer, though this server always does");
        }
        _ => {}
    }
    // RFC 6749 §4.1.2.1.
    match (callback.get("error"), callback.get("error_description"), callback.get("code")) {
        (Some(error), Some(description), _) => fail(&format!("{error}: {description}")),
        (Some(error), None, _) => fail(error),
        (None, _, Some(code)) => Ok(code),
        (None, _, None) => fail("the answer holds no code"),
    }
}
