//! The server that a grant belongs to, and how this app identifies itself there.

use reqwest::header::{AUTHORIZATION, HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::dpop::ProofKey;
use crate::error::{Error, Result};
use crate::profile::{Behaviour, Profile};
use crate::secret::Secret;
use crate::transport::secure_url;
use crate::vault::Unknown;

/// A token endpoint and this app's credentials for it. The vault keeps them with the tokens.
#[derive(Clone, Debug)]
pub struct Provider {
    settings: Settings,
    dpop: bool,
}

impl Provider {
    /// The URL must be HTTPS, unless it is on loopback.
    pub fn new(token_url: &str) -> Result<Self> {
        Ok(Self { settings: Settings::new(secure_url("the token URL", token_url)?), dpop: false })
    }

    /// Without one, the refresh token alone identifies the app.
    pub fn client_id(mut self, id: impl Into<String>) -> Self {
        self.settings.client_id = Some(id.into());
        self
    }

    /// For a confidential client.
    pub fn client_secret(mut self, secret: impl Into<String>) -> Self {
        self.settings.client_secret = Some(Secret::new(secret));
        self
    }

    /// Sends the client secret as a form field, for a server that does not take HTTP Basic.
    pub fn secret_in_body(mut self) -> Self {
        self.settings.secret_in_body = true;
        self
    }

    /// Sends token requests as JSON from the start. Otherwise that begins once the server has refused a form with a 415.
    pub fn json_body(mut self) -> Self {
        self.settings.json_body = true;
        self
    }

    /// Sent to the token endpoint's origin. Under [`Profile::Omc`], it also goes wherever the access token does.
    pub fn app_key(mut self, key: AppKey) -> Self {
        self.settings.app_key = Some(key.0);
        self
    }

    /// The default is [`Profile::Standard`].
    pub fn profile(mut self, profile: Profile) -> Self {
        self.settings.profile = profile.to_string();
        self
    }

    /// The RFC 7009 endpoint. Without one, a logout looks for it in the server's metadata.
    pub fn revocation_url(mut self, url: &str) -> Result<Self> {
        self.settings.revocation_url = Some(secure_url("the revocation URL", url)?);
        Ok(self)
    }

    /// Asks for tokens that are bound to a new key, which stays in the vault (RFC 9449).
    pub fn dpop(mut self) -> Self {
        self.dpop = true;
        self
    }

    pub(crate) fn into_settings(self) -> Result<Settings> {
        Ok(Settings { dpop_key: self.dpop.then(ProofKey::generate).transpose()?, ..self.settings })
    }
}

/// A key that identifies the app, not the user.
#[derive(Clone, Debug)]
pub struct AppKey(pub(crate) KeyHeader);

impl AppKey {
    /// Sent as `X-App-Key`.
    pub fn new(key: &str) -> Result<Self> {
        Self::in_header("x-app-key", key)
    }

    /// Sent in the header `name`.
    pub fn in_header(name: &str, key: &str) -> Result<Self> {
        let header = KeyHeader { name: name.to_owned(), key: Secret::new(key), unknown: Unknown::default() };
        header.parse()?;
        Ok(Self(header))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct KeyHeader {
    name: String,
    pub key: Secret,
    #[serde(flatten)]
    unknown: Unknown,
}

impl KeyHeader {
    pub fn parse(&self) -> Result<(HeaderName, HeaderValue)> {
        let name = HeaderName::try_from(&self.name).ok().filter(|name| name != AUTHORIZATION);
        let name = name.ok_or_else(|| Error::configuration("the app key needs a header name of its own"))?;
        Ok((name, secret_header("the app key", self.key.expose())?))
    }
}

pub(crate) fn secret_header(what: &str, text: &str) -> Result<HeaderValue> {
    let value = HeaderValue::from_str(text).ok().filter(|_| text.is_ascii() && !text.is_empty());
    let mut value = value.ok_or_else(|| Error::Configuration(format!("{what} must be one line of ASCII text")))?;
    value.set_sensitive(true);
    Ok(value)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub token_url: Url,
    pub revocation_url: Option<Url>,
    pub client_id: Option<String>,
    pub client_secret: Option<Secret>,
    pub secret_in_body: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub json_body: bool,
    pub app_key: Option<KeyHeader>,
    /// Text, so that a later release's profile makes only its own account unusable.
    pub profile: String,
    pub dpop_key: Option<ProofKey>,
    /// Named in every token request (RFC 8707 §2.2).
    pub resource: Option<String>,
    #[serde(flatten)]
    unknown: Unknown,
}

impl Settings {
    pub fn new(token_url: Url) -> Self {
        Self {
            token_url,
            revocation_url: None,
            client_id: None,
            client_secret: None,
            secret_in_body: false,
            json_body: false,
            app_key: None,
            profile: Profile::Standard.to_string(),
            dpop_key: None,
            resource: None,
            unknown: Unknown::default(),
        }
    }

    pub fn behaviour(&self) -> Result<Behaviour> {
        Ok(self.profile.parse::<Profile>()?.behaviour())
    }

    pub fn check(&self) -> Result<()> {
        match (&self.client_id, &self.client_secret) {
            (Some(id), _) if id.is_empty() => Err(Error::configuration("the client id is empty")),
            (None, Some(_)) => Err(Error::configuration("a client secret needs a client id")),
            _ => Ok(()),
        }
    }
}
