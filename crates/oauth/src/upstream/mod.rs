//! This server as the client of an upstream provider: the code flow of OpenID Connect Core §3.1, or plain OAuth's.
//!
//! Nothing is cached, so a provider's new keys and endpoints count at once, on every node.

mod assertion;
mod discovery;
pub(crate) mod logout;
mod signed;
mod vendors;

use serde::de::DeserializeOwned;
use serde_json::Value;
use tokenwheel_core::client::check_page_url;
use tokenwheel_core::encoding::{base64, base64url};
use tokenwheel_core::keys::{Keyring, Sealed};
use tokenwheel_core::{Invalid, pkce};
use tokenwheel_service::App;
use tokenwheel_service::fetch::FetchError;
use tokenwheel_store::Provider;
use url::Url;

pub use self::assertion::{Assertion, check_subject};
pub use self::discovery::{DISCOVERY_PATH, is_tenant_id};
use self::discovery::{Endpoints, Witness};
pub use self::logout::LOGOUT_ROUTE;
pub use self::vendors::usual_kind;

pub const CALLBACK_ROUTE: &str = "/sign-in/providers/{id}/callback";

/// Any `max_age` obliges the provider to give `auth_time` (OpenID Connect Core §3.1.2.1). This is ten years.
const ANY_AGE: u32 = 10 * 365 * 24 * 60 * 60;

/// Why a provider's part of a sign-in failed. It holds no secret and no address.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct UpstreamError {
    cause: String,
    /// Whoever sent the browser back can cause it, while the provider works.
    pub is_callers: bool,
}

/// One provider, with the endpoints that it publishes now.
pub struct Upstream<'a> {
    app: &'a App,
    keys: &'a Keyring,
    provider: &'a Provider,
    endpoints: Endpoints,
}

/// What the provider is asked about the login itself.
#[derive(Default)]
pub struct SignInRequirements<'a> {
    /// 0 stands for `prompt=login`.
    pub max_age: Option<u32>,
    pub selects_account: bool,
    pub login_hint: Option<&'a str>,
}

impl<'a> Upstream<'a> {
    pub async fn discover(app: &'a App, keys: &'a Keyring, provider: &'a Provider) -> Result<Self, UpstreamError> {
        Ok(Self { app, keys, provider, endpoints: Endpoints::of(app, provider).await? })
    }

    /// Where to send the browser (OpenID Connect Core §3.1.2.1).
    pub fn authorization_url(&self, state: &str, requirements: &SignInRequirements<'_>) -> Url {
        let mut url = self.endpoints.authorization.clone();
        let is_openid = matches!(self.endpoints.witness, Witness::IdToken { .. });
        let prompt = match requirements {
            SignInRequirements { max_age: Some(0), .. } if is_openid => Some("login"),
            _ if url.query_pairs().any(|(name, _)| name == "prompt") => None,
            _ => requirements.selects_account.then_some(self.endpoints.account_prompt),
        };
        url.query_pairs_mut()
            .append_pair("response_type", "code")
            .append_pair("client_id", &self.provider.client_id)
            .append_pair("redirect_uri", &redirect_uri(self.app, self.provider))
            .append_pair("scope", self.provider.scopes.as_str())
            .append_pair("state", state)
            .append_pair("code_challenge", &pkce::challenge_of(&self.verifier(state)))
            .append_pair("code_challenge_method", "S256")
            .extend_pairs(prompt.map(|prompt| ("prompt", prompt)));
        if is_openid {
            url.query_pairs_mut()
                .append_pair("nonce", &self.nonce(state))
                .append_pair("max_age", &requirements.max_age.unwrap_or(ANY_AGE).to_string())
                .extend_pairs(requirements.login_hint.map(|hint| ("login_hint", hint)));
        }
        url
    }

    /// RFC 9207 §2.4, for errors as much as for codes.
    pub fn check_sender(&self, iss: Option<&str>) -> Result<(), UpstreamError> {
        match iss {
            Some(iss) if self.endpoints.tenant_of(iss).is_none() => {
                Err(UpstreamError::by_caller("the answer's iss is another issuer"))
            }
            None if self.endpoints.sends_iss => {
                Err(UpstreamError::by_caller("the answer lacks the iss that was promised"))
            }
            _ => Ok(()),
        }
    }

    /// Exchanges the code, and gives what the provider says of the user. Its tokens are then dropped.
    pub async fn redeem(&self, state: &str, code: &str) -> Result<Assertion, UpstreamError> {
        let tokens = self.exchange(state, code).await?;
        let token = |name: &str| {
            tokens[name].as_str().ok_or_else(|| UpstreamError::new(format!("the token response lacks {name}")))
        };
        let (jwks, userinfo) = match &self.endpoints.witness {
            Witness::Api(vendor, api) => return self.ask_vendor(*vendor, api, token("access_token")?).await,
            Witness::IdToken { jwks, userinfo } => (jwks, userinfo),
        };
        let (mut assertion, sub) =
            self.read_id_token(token("id_token")?, &self.signing_keys(jwks).await?, &self.nonce(state))?;
        // Core §5.4 lets a provider keep the user's details out of the ID token, as Okta and Zitadel do.
        let lacks_groups = assertion.groups.is_none() && !self.provider.options.group_map.is_empty();
        let lacks_email = assertion.email.is_none() && self.provider.scopes.contains("email");
        if let Some(url) = userinfo.as_ref().filter(|_| lacks_groups || lacks_email) {
            match async { self.fetch_as(url, token("access_token")?).await }.await {
                // Core §5.3.2.
                Ok(claims) if claims["sub"] == sub => assertion.complete(&claims, &self.provider.options),
                // To go on would take the user out of their groups.
                Err(cause) if lacks_groups => return Err(cause),
                Ok(_) if lacks_groups => return Err(UpstreamError::new("the user's details are another subject's")),
                _ => {}
            }
        }
        if assertion.groups.is_none() && lacks_groups {
            tracing::warn!(provider = ?self.provider.id, "a provider with a group_map listed no groups for a user: if they have some, check its scopes and groups_claim");
        }
        Ok(assertion)
    }

    async fn fetch_as(&self, url: &Url, access_token: &str) -> Result<Value, UpstreamError> {
        const WHAT: &str = "the user's details";
        let fetched = self.app.provider_fetcher.get_as(url, access_token).await;
        parse(WHAT, &fetched.map_err(|cause| UpstreamError::fetching(WHAT, cause))?.body)
    }

    /// OpenID Connect Core §3.1.3.1.
    async fn exchange(&self, state: &str, code: &str) -> Result<Value, UpstreamError> {
        let (client_id, secret) = (self.provider.client_id.as_str(), self.secret()?);
        let (redirect_uri, verifier) = (redirect_uri(self.app, self.provider), self.verifier(state));
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", &verifier),
        ];
        let basic = secret.as_deref().filter(|_| self.endpoints.takes_basic).map(|secret| basic(client_id, secret));
        if basic.is_none() {
            form.push(("client_id", client_id));
            form.extend(secret.as_deref().map(|secret| ("client_secret", secret)));
        }
        match self.app.provider_fetcher.post_form(&self.endpoints.token, &form, basic.as_deref()).await {
            // GitHub and Slack refuse with a 200.
            Ok(answer) => {
                parse("the token response", &answer.body).and_then(|tokens: Value| match tokens["error"].as_str() {
                    Some(error) if !error.is_empty() => Err(UpstreamError::answered(error)),
                    _ => Ok(tokens),
                })
            }
            Err(FetchError::Status(status @ (400 | 401))) => Err(UpstreamError::by_caller(format!(
                "the token endpoint answered {status}: it refuses the code, or this server's client_id or client_secret"
            ))),
            Err(cause) => Err(UpstreamError::fetching("the tokens", cause)),
        }
    }

    fn secret(&self) -> Result<Option<String>, UpstreamError> {
        let Some(sealed) = &self.provider.sealed_secret else { return Ok(None) };
        let secret = self.keys.open(&Sealed::ProviderSecret.context(&self.provider.id), sealed);
        let secret =
            secret.ok_or_else(|| UpstreamError::new("the stored client_secret cannot be read: set it again"))?;
        Ok(Some(String::from_utf8_lossy(&secret).into_owned()))
    }

    /// Derived, as the nonce is, so that any node can finish a sign-in though neither is stored.
    fn verifier(&self, state: &str) -> String {
        base64url(self.keys.fingerprint("upstream code verifier", state).0)
    }

    fn nonce(&self, state: &str) -> String {
        base64url(self.keys.fingerprint("upstream nonce", state).0)
    }
}

impl UpstreamError {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), is_callers: false }
    }

    pub fn by_caller(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), is_callers: true }
    }

    /// For an `error` from the provider, of which only a plain word is shown.
    pub fn answered(error: &str) -> Self {
        let error: String = error.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').take(40).collect();
        Self::by_caller(format!("the provider answered with the error {error}"))
    }

    fn fetching(what: &str, cause: FetchError) -> Self {
        Self::new(format!("cannot fetch {what}: {cause}"))
    }
}

/// Each provider has its own, so that one cannot pass its answer off as another's (RFC 9700 §4.4.2.2).
pub fn redirect_uri(app: &App, provider: &Provider) -> String {
    app.issuer.endpoint(&CALLBACK_ROUTE.replace("{id}", &provider.id))
}

/// Checks an issuer or one of its endpoints.
pub fn check_url(field: &str, text: &str) -> Result<Url, Invalid> {
    let url = check_page_url(field, text)?;
    let is_plain = text.len() <= 2000 && text.bytes().all(|byte| byte.is_ascii_graphic());
    if is_plain && url.fragment().is_none() && url.username().is_empty() && url.password().is_none() {
        return Ok(url);
    }
    Err(Invalid(format!("{field} must be at most 2000 ASCII characters, with no space, fragment or password")))
}

/// RFC 6749 §2.3.1.
fn basic(client_id: &str, secret: &str) -> String {
    let [id, secret] =
        [client_id, secret].map(|part| String::from_iter(form_urlencoded::byte_serialize(part.as_bytes())));
    format!("Basic {}", base64(format!("{id}:{secret}")))
}

/// Only a missing member is named, since serde's other messages quote what was sent.
fn parse<T: DeserializeOwned>(what: &str, json: &[u8]) -> Result<T, UpstreamError> {
    let json = json.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(json);
    serde_json::from_slice(json).map_err(|error| match error.to_string().split('`').collect::<Vec<_>>()[..] {
        ["missing field ", name, ..] => UpstreamError::new(format!("{what} lacks {name}")),
        _ => UpstreamError::new(format!("{what} is malformed at line {} column {}", error.line(), error.column())),
    })
}
