//! What a login asks for, whether by browser or on another device.

mod browser;
mod device;
mod listener;
mod saved;

use std::time::Duration;

use url::Url;

pub use self::device::DevicePrompt;
pub(crate) use self::saved::SavedLogin;
use crate::client::Shared;
use crate::discovery::Metadata;
use crate::dpop::ProofKey;
use crate::error::{Error, Result, printable};
use crate::provider::Settings;
use crate::secret::Secret;
use crate::transport::secure_url;
use crate::{AppKey, Profile};

const OWN_PARAMETERS: [&str; 8] = [
    "response_type",
    "client_id",
    "redirect_uri",
    "scope",
    "state",
    "code_challenge",
    "code_challenge_method",
    "dpop_jkt",
];

/// Where and how to log in. See [`Account::login`](crate::Account::login) and
/// [`Account::login_by_device`](crate::Account::login_by_device).
#[derive(Clone, Debug)]
#[must_use]
pub struct Login {
    issuer: Url,
    /// Where a login begins, and the token endpoint.
    endpoints: Option<(Url, Url)>,
    by_device: bool,
    client_id: String,
    client_secret: Option<Secret>,
    secret_in_body: bool,
    app_key: Option<AppKey>,
    profile: Profile,
    scopes: Vec<String>,
    parameters: Vec<(String, String)>,
    /// The names of those that come from an earlier login, and give way to new ones.
    remembered: Vec<String>,
    resources: Vec<String>,
    dpop: bool,
    pushed: bool,
    redirect_uri: String,
    timeout: Option<Duration>,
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
            endpoints: None,
            by_device: false,
            client_id: client_id.into(),
            client_secret: None,
            secret_in_body: false,
            app_key: None,
            profile: Profile::Standard,
            scopes: Vec::new(),
            parameters: Vec::new(),
            remembered: Vec::new(),
            resources: Vec::new(),
            dpop: false,
            pushed: false,
            redirect_uri: "http://127.0.0.1/callback".to_owned(),
            timeout: None,
        })
    }

    /// For a server that publishes no metadata. In a device login, the first is the device authorization endpoint.
    pub fn endpoints(mut self, authorization_url: &str, token_url: &str) -> Result<Self> {
        self.endpoints =
            Some((secure_url("the authorization URL", authorization_url)?, secure_url("the token URL", token_url)?));
        Ok(self)
    }

    /// Whether this [last login](crate::Account::last_login) was on another device.
    pub fn was_by_device(&self) -> bool {
        self.by_device
    }

    /// Adds scopes, separated by spaces.
    pub fn scope(mut self, scope: &str) -> Self {
        for name in scope.split_whitespace() {
            if !self.scopes.iter().any(|known| known == name) {
                self.scopes.push(name.to_owned());
            }
        }
        self
    }

    /// Adds the URI of an API that the tokens are for (RFC 8707).
    pub fn resource(mut self, uri: impl Into<String>) -> Self {
        let uri = uri.into();
        if !self.resources.contains(&uri) {
            self.resources.push(uri);
        }
        self
    }

    /// Binds the tokens to a new key, which stays in the vault (RFC 9449). The server must offer that.
    pub fn dpop(mut self) -> Self {
        self.dpop = true;
        self
    }

    /// Pushes a browser login's request (RFC 9126), for a server that requires that of this client alone.
    /// If the metadata requires it of all, it is done anyway.
    pub fn pushed(mut self) -> Self {
        self.pushed = true;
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

    /// Sent to the token endpoint's origin. Under [`Profile::Omc`], it also goes wherever the access token does.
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
        let name = name.into();
        if self.remembered.contains(&name) {
            self.remembered.retain(|old| *old != name);
            self.parameters.retain(|(old, _)| *old != name);
        }
        self.parameters.push((name, value.into()));
        self
    }

    /// Plain HTTP on loopback; without a port, a free one is used. The default is `http://127.0.0.1/callback`.
    pub fn redirect_uri(mut self, uri: impl Into<String>) -> Self {
        self.redirect_uri = uri.into();
        self
    }

    /// How long the user has. The default is five minutes in a browser, and the life of the code on another device.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    pub(crate) fn with_credentials_of(self, settings: &Settings) -> Self {
        Self { client_secret: settings.client_secret.clone(), app_key: settings.app_key.clone().map(AppKey), ..self }
    }

    async fn metadata(&self, shared: &Shared) -> Result<Metadata> {
        match &self.endpoints {
            Some((start, token)) => Ok(Metadata::given(&self.issuer, start, token)),
            None => Metadata::of_issuer(shared, &self.issuer).await,
        }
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
        // Many servers refuse a token request that names several, and without any the whole grant is meant.
        settings.resource = self.resources.first().filter(|_| self.resources.len() == 1).cloned();
        if self.dpop && metadata.lists("dpop_signing_alg_values_supported", "ES256") != Some(true) {
            return Err(Error::configuration("the server's metadata does not offer DPoP with ES256"));
        }
        settings.dpop_key = self.dpop.then(ProofKey::generate).transpose()?;
        settings.check().map(|()| settings)
    }

    /// The resources, and the host's own parameters.
    fn extra_parameters(&self) -> Result<Vec<(&str, &str)>> {
        if let Some((name, _)) = self.parameters.iter().find(|(name, _)| OWN_PARAMETERS.contains(&name.as_str())) {
            return Err(Error::Configuration(format!("the login sets the parameter {name} itself")));
        }
        // RFC 8707 §2.
        if let Some(uri) = self.resources.iter().find(|uri| !Url::parse(uri).is_ok_and(|url| url.fragment().is_none()))
        {
            let uri = printable(uri);
            return Err(Error::Configuration(format!("the resource {uri:?} must be an absolute URI with no fragment")));
        }
        let resources = self.resources.iter().map(|uri| ("resource", uri.as_str()));
        Ok(resources.chain(self.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()))).collect())
    }
}
