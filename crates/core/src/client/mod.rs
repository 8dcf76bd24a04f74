//! Registered clients and their policy.

mod checks;
mod keys;
mod kind;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

pub use self::checks::check_page_url;
pub use self::kind::ClientKind;
use crate::id::Epoch;
use crate::keys::SigningAlgorithm;
use crate::registration::Registration;
use crate::scope::{ScopeDefinition, ScopeRules, ScopeSet};
use crate::secret::Digest;
use crate::time::Timestamp;
use crate::wallet::Custodian;
use crate::{Invalid, openid};

const DAY: u32 = 24 * 60 * 60;

#[derive(Clone, Debug)]
pub struct Client {
    pub id: String,
    pub settings: ClientSettings,
    /// Present exactly when the client is confidential and has no public keys.
    pub secret: Option<ClientSecret>,
    pub epoch: Epoch,
    pub created_at: Timestamp,
}

#[derive(Clone, Debug)]
pub struct ClientSecret {
    pub digest: Digest,
    /// An operator chose it and it is short, so failed guesses are throttled.
    pub guessable: bool,
    /// The secret itself, sealed, if the client also signs and encrypts with it.
    pub sealed: Option<Vec<u8>>,
    pub previous: Option<PreviousSecret>,
}

/// The secret before the last rotation, which works until its overlap ends.
#[derive(Clone, Copy, Debug)]
pub struct PreviousSecret {
    pub digest: Digest,
    pub guessable: bool,
    pub expires_at: Timestamp,
}

impl ClientSecret {
    pub fn previous_at(&self, now: Timestamp) -> Option<PreviousSecret> {
        self.previous.filter(|previous| now < previous.expires_at)
    }
}

// Before adding a field here or to a type within, read "Adding a setting" in docs/compatibility.md.
/// Everything about a client that an operator can set. The defaults are the `standard` profile.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClientSettings {
    /// Shown to users on the sign-in and consent pages.
    pub name: String,
    /// The kind that it was created as. This cannot be changed.
    pub kind: Option<ClientKind>,
    #[serde(rename = "type")]
    pub client_type: ClientType,
    /// The preset that supplied the defaults, and whose routes serve this client.
    pub profile: String,
    /// Who registered it. This cannot be set. Unless an operator did, only `disabled` and `rotation` can be changed.
    pub registration: Registration,
    /// A disabled client's tokens are refused until it is enabled again.
    pub disabled: bool,
    pub redirect_uris: Vec<String>,
    /// Where a logout that the app began may send the browser.
    pub post_logout_redirect_uris: Vec<String>,
    /// Where it is told that a session was revoked (OpenID Connect Back-Channel Logout).
    pub backchannel_logout_uri: Option<String>,
    /// Its redirect and logout URIs may be plain HTTP off loopback. Whoever can read that network can take its codes.
    pub allow_plain_http: bool,
    /// Only members of one of these may log in or refresh. Empty means anybody.
    pub allowed_groups: Vec<String>,
    /// Its public keys, as a JWK set. It then authenticates with `private_key_jwt`, and has no secret.
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<Value>,
    /// Where it publishes those keys, in place of `jwks`.
    pub jwks_uri: Option<String>,
    /// All that it may hold.
    pub scopes: ScopeSet,
    /// Used when none is asked for.
    pub default_scopes: ScopeSet,
    /// Always added.
    pub added_scopes: ScopeSet,
    /// What scopes mean for this client alone, by name. A field that is set under `/scopes` wins.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub scope_defaults: BTreeMap<String, ScopeDefinition>,
    /// Whether it may hold scopes that are marked `privileged`.
    pub allow_privileged: bool,
    /// Its tokens are held by a wallet: they carry `tw_wallet`, and it never has `allow_privileged`.
    pub wallet: bool,
    /// Set, it gives the client's tokens a button that hands them to the wallet.
    pub custodian: Option<Custodian>,
    /// Users may create their own tokens for it, with its default scopes, on `/account`.
    pub user_tokens: bool,
    /// Seconds for which a single-use reference to a token can be spent.
    #[schema(minimum = 1)]
    pub reference_ttl: u32,
    /// The `aud` of its access tokens, and all that it may name as a `resource`. Empty means the issuer.
    pub audiences: Vec<String>,
    /// Sessions also get the `audiences` that were added after their sign-in.
    pub sessions_gain_audiences: bool,
    pub grant_types: Vec<GrantType>,
    /// Seconds for which its hand-off grants can be used.
    #[schema(minimum = 1)]
    pub handoff_ttl: u32,
    /// Other clients whose hand-off grants it may use too.
    pub handoff_from: Vec<String>,
    /// The ephemeral users that its sessions create from now on are deleted once no live session holds them.
    pub delete_ephemeral_users: bool,
    /// Other clients whose access tokens it may exchange too.
    pub exchange_from: Vec<String>,
    /// Lets it introspect other clients' access tokens and follow the revocation feed.
    pub resource_server: bool,
    /// The audiences that a `resource_server` answers for. Other access tokens are inactive to it. Empty means all.
    pub serves: Vec<String>,
    pub consent: ConsentPolicy,
    /// The host's own login page for this client, in place of the server's.
    pub login_url: Option<String>,
    /// People may create an account on their way to this client, even if the server's sign-up is closed.
    pub allow_sign_up: bool,
    pub rotation: Rotation,
    /// Under `grace` and `recoverable`, for how long a retry gets the same successor.
    pub grace_seconds: u32,
    /// False ignores the `Refresh-Attempt-Key` header.
    pub attempt_keys: bool,
    pub on_reuse: OnReuse,
    pub on_permission_change: OnPermissionChange,
    pub access_token_format: AccessTokenFormat,
    /// Its opaque access tokens fit in 255 characters. They name their session in place of holding its claims.
    pub compact_access_tokens: bool,
    /// Its JWT access tokens spell their claims as its profile's system does.
    pub profile_claims: bool,
    pub access_token_alg: SigningAlgorithm,
    pub id_token_alg: SigningAlgorithm,
    /// False leaves the ID token out of a refresh, which saves a signature.
    pub id_token_on_refresh: bool,
    #[schema(minimum = 1)]
    pub access_token_ttl: u32,
    /// Seconds without a refresh after which a session ends; null for no limit.
    #[schema(minimum = 1)]
    pub refresh_idle_ttl: Option<u32>,
    /// Seconds after the login at which a session ends; null for no limit.
    #[schema(minimum = 1)]
    pub refresh_max_ttl: Option<u32>,
    /// Seconds that an access token lives beyond its `expires_in`, for apps that use it to the last moment.
    pub access_token_margin: u32,
    /// Every request for its tokens, and every API call with one, must carry one of this client's app keys.
    pub require_app_key: bool,
    /// An API call with this client's app key and a token that was never issued gets 403, not 401.
    pub forbid_never_issued_tokens: bool,
    /// Sign-ins to it need a code from an authenticator app, or a passkey.
    pub require_second_step: bool,
    /// Authorization requests must carry `state`.
    pub require_state: bool,
    /// Authorization requests must carry a PKCE challenge, as a public client's always must. A client that
    /// registered itself may send an OpenID `nonce` in its place.
    pub require_pkce: bool,
    /// Authorization requests must be pushed first.
    pub require_pushed_requests: bool,
    /// Every request for tokens must carry a DPoP proof.
    pub require_dpop: bool,
    /// Its DPoP proofs must carry a nonce from this server.
    pub require_dpop_nonce: bool,
    /// A confidential client must use HTTP Basic to refresh.
    pub require_basic_to_refresh: bool,
    /// A public client may leave out `client_id`: its refresh token names it.
    pub client_id_optional: bool,
    /// The token endpoint takes this client's secret, codes and tokens from the URL, where proxies may log them.
    pub credentials_in_url: bool,
    /// Commas separate the scopes in this client's requests, as spaces do.
    pub comma_separated_scopes: bool,
    pub redirect_uri_at_exchange: RedirectUriAtExchange,
}

impl Default for ClientSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            kind: None,
            client_type: ClientType::Confidential,
            profile: "standard".to_owned(),
            registration: Registration::Operator,
            disabled: false,
            redirect_uris: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            backchannel_logout_uri: None,
            allow_plain_http: false,
            allowed_groups: Vec::new(),
            jwks: None,
            jwks_uri: None,
            scopes: ScopeSet::default(),
            default_scopes: ScopeSet::default(),
            added_scopes: ScopeSet::default(),
            scope_defaults: BTreeMap::new(),
            allow_privileged: false,
            wallet: false,
            custodian: None,
            user_tokens: false,
            reference_ttl: 300,
            audiences: Vec::new(),
            sessions_gain_audiences: false,
            grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
            handoff_ttl: 180,
            handoff_from: Vec::new(),
            delete_ephemeral_users: false,
            exchange_from: Vec::new(),
            resource_server: false,
            serves: Vec::new(),
            consent: ConsentPolicy::Remember,
            login_url: None,
            allow_sign_up: false,
            rotation: Rotation::Grace,
            grace_seconds: 60,
            attempt_keys: true,
            on_reuse: OnReuse::Revoke,
            on_permission_change: OnPermissionChange::Narrow,
            access_token_format: AccessTokenFormat::Jwt,
            compact_access_tokens: false,
            profile_claims: false,
            access_token_alg: SigningAlgorithm::Es256,
            id_token_alg: SigningAlgorithm::Rs256,
            id_token_on_refresh: true,
            access_token_ttl: 900,
            refresh_idle_ttl: Some(30 * DAY),
            refresh_max_ttl: None,
            access_token_margin: 0,
            require_app_key: false,
            forbid_never_issued_tokens: false,
            require_second_step: false,
            require_state: false,
            require_pkce: false,
            require_pushed_requests: false,
            require_dpop: false,
            require_dpop_nonce: false,
            require_basic_to_refresh: false,
            client_id_optional: false,
            credentials_in_url: false,
            comma_separated_scopes: false,
            redirect_uri_at_exchange: RedirectUriAtExchange::Exact,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ClientType {
    Confidential,
    Public,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    strum::IntoStaticStr,
    strum::EnumString,
    strum::VariantNames,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    // RFC 6749 §4.5: an extension grant is named by a URI.
    #[serde(rename = "urn:ietf:params:oauth:grant-type:device_code")]
    #[strum(serialize = "urn:ietf:params:oauth:grant-type:device_code")]
    DeviceCode,
    #[serde(rename = "urn:ietf:params:oauth:grant-type:token-exchange")]
    #[strum(serialize = "urn:ietf:params:oauth:grant-type:token-exchange")]
    TokenExchange,
    #[serde(rename = "urn:tokenwheel:grant-type:handoff")]
    #[strum(serialize = "urn:tokenwheel:grant-type:handoff")]
    Handoff,
}

/// When the consent page is shown: until the user has answered, at every login, or never.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ConsentPolicy {
    Remember,
    Always,
    Skip,
}

/// Whether a refresh replaces the token, and for how long the replaced one may be retried.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Rotation {
    Never,
    SingleUse,
    Grace,
    UntilUsed,
    Recoverable,
}

/// Whether presenting a replaced refresh token ends the session or is only refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnReuse {
    Revoke,
    Refuse,
}

/// Whether a change of the user's permissions narrows the next token or ends the session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnPermissionChange {
    Narrow,
    Deny,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AccessTokenFormat {
    Jwt,
    Opaque,
}

/// How much of the `redirect_uri` a code exchange must repeat. One that names another URI is always refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RedirectUriAtExchange {
    Exact,
    QueryOptional,
    Optional,
}

impl Client {
    pub fn new(id: String, settings: ClientSettings, secret: Option<ClientSecret>, now: Timestamp) -> Self {
        Self { id, settings, secret, epoch: Epoch::generate(), created_at: now }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        Invalid::check_id("client_id", &self.id)?;
        // RFC 6749 appendix A.1.
        Invalid::unless(self.id.is_ascii(), "client_id must be ASCII")?;
        match (self.settings.is_public(), self.settings.has_public_keys(), &self.secret) {
            (true, _, Some(_)) => Err(Invalid::new("a public client cannot have a client_secret")),
            (true, true, _) => Err(Invalid::new("a public client cannot have jwks or jwks_uri")),
            (false, true, Some(_)) => Err(Invalid::new("a client with jwks or jwks_uri cannot have a client_secret")),
            (false, false, None) => Err(Invalid::new("a confidential client needs a client_secret, jwks or jwks_uri")),
            _ => self.settings.validate(),
        }
    }
}

impl ClientSettings {
    pub fn is_public(&self) -> bool {
        self.client_type == ClientType::Public
    }

    pub fn has_public_keys(&self) -> bool {
        self.jwks.is_some() || self.jwks_uri.is_some()
    }

    /// Whether it proves who it is with a secret.
    pub fn needs_secret(&self) -> bool {
        !self.is_public() && !self.has_public_keys()
    }

    pub fn allows(&self, grant: GrantType) -> bool {
        self.grant_types.contains(&grant)
    }

    /// The expiry of an access token issued at `now`.
    pub fn access_expiry(&self, now: Timestamp) -> Timestamp {
        now.plus_seconds(self.access_token_lifetime())
    }

    /// How long an access token really lasts.
    pub fn access_token_lifetime(&self) -> u32 {
        self.access_token_ttl.saturating_add(self.access_token_margin)
    }

    /// Reads a `scope` parameter as this client writes it.
    pub fn parse_scope(&self, text: &str) -> Result<ScopeSet, Invalid> {
        let scope =
            if self.comma_separated_scopes { ScopeSet::parse(&text.replace(',', " ")) } else { ScopeSet::parse(text) }?;
        // OpenID Connect Core §11. Libraries send it unasked, and here `grant_types` decides on refresh tokens.
        Ok(scope.filter(|name| name != openid::OFFLINE_ACCESS || self.scopes.contains(name)))
    }

    /// What a request for `asked` amounts to, once defaults and additions are in (RFC 6749 §3.3).
    pub fn requested_scope(&self, asked: Option<&str>) -> Result<ScopeSet, Invalid> {
        self.with_defaults(&self.parse_scope(asked.unwrap_or_default())?)
    }

    /// The same for a login. OpenID Connect Core §3.1.2.1 has a scope that nobody here knows ignored.
    pub fn login_scope(&self, asked: Option<&str>, rules: &ScopeRules) -> Result<ScopeSet, Invalid> {
        self.with_defaults(&rules.without_unknown(&self.parse_scope(asked.unwrap_or_default())?, self))
    }

    fn with_defaults(&self, asked: &ScopeSet) -> Result<ScopeSet, Invalid> {
        if let Some(name) = asked.first_outside(&self.scopes) {
            return Err(Invalid(format!("this client may not hold the scope '{name}'")));
        }
        let base = if asked.is_empty() { &self.default_scopes } else { asked };
        Ok(base.union(&self.added_scopes))
    }

    /// Refuses a privileged scope that this client does not list already in `before`.
    pub fn check_privileged(&self, rules: &ScopeRules, before: &ScopeSet) -> Result<(), Invalid> {
        match self.scopes.iter().find(|name| rules.is_privileged(name) && !before.contains(name)) {
            Some(name) if !self.allow_privileged => {
                Err(Invalid(format!("the scope '{name}' is privileged, and allow_privileged is not set")))
            }
            _ => Ok(()),
        }
    }
}
