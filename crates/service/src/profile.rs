//! The hooks through which a profile changes an answer. The profiles themselves are in
//! `tokenwheel-profiles`, and nothing outside that crate asks which one a client has.

use std::borrow::Cow;

use secrecy::SecretString;
use serde_json::{Map, Value};
use tokenwheel_core::Invalid;
use tokenwheel_core::bearer::{Bearer, BearerFault};
use tokenwheel_core::client::{Client, ClientSettings};
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::token::AccessClaims;
use tokenwheel_core::user::{User, UserKind};
use tokenwheel_jose::{Algorithm, Jws, algorithm};
use tokenwheel_store::StoreError;

use crate::{OAuthError, Tokens};

/// Plain OAuth: no hook changes anything.
pub const STANDARD: Profile = Profile {
    name: "standard",
    defaults: ClientSettings::default,
    seal_integrator_key: None,
    check: |_| Ok(()),
    shape_tokens: |_, _| {},
    shape_error: |_, _| {},
    respell_claims: None,
    read_bearer: None,
    response_type_optional: false,
    denial: "the user denied the request",
    prefill_parameter: |_| None,
    rules: Rules {
        // RFC 6749 §4.1.2.
        code_seconds: 600,
        requires_redirect_uri: false,
        assertions_name_only_issuer: false,
        algorithms: &algorithm::ALL,
        most_seconds_ahead: None,
    },
};

/// A preset of ordinary client settings, and one system's wire shapes.
pub struct Profile {
    pub name: &'static str,
    pub defaults: fn() -> ClientSettings,
    /// Set if its clients sign and encrypt with their secret, so that the server must be able to read it back.
    pub seal_integrator_key: Option<SealIntegratorKey>,
    /// Refuses settings that would break what the profile promises.
    pub check: fn(&ClientSettings) -> Result<(), Invalid>,
    pub shape_tokens: fn(&mut Tokens, &Issued<'_>),
    /// Changes the body of an error from the token endpoint.
    pub shape_error: fn(&mut Value, &OAuthError),
    /// Under `profile_claims`, gives the claims of a JWT that the system spells otherwise.
    pub respell_claims: Option<RespellClaims>,
    /// Set if its `scope` parameter can say whom the tokens are for. Gives that, and the plain scopes.
    pub read_bearer: Option<ReadBearer>,
    /// An authorization request without `response_type` asks for a code.
    pub response_type_optional: bool,
    /// The `error_description` when the user says no.
    pub denial: &'static str,
    /// The parameter of an authorization request that suggests a value for this user attribute.
    pub prefill_parameter: fn(&str) -> Option<&'static str>,
    pub rules: Rules,
}

/// What a security profile tightens, and no client of it may loosen.
pub struct Rules {
    pub code_seconds: u32,
    pub requires_redirect_uri: bool,
    /// A client assertion's `aud` must be the issuer, as a string.
    pub assertions_name_only_issuer: bool,
    /// For the JWTs that its clients sign.
    pub algorithms: &'static [Algorithm],
    /// How far in the future those may be dated, if that is less than usual.
    pub most_seconds_ahead: Option<u32>,
}

impl Rules {
    /// What is wrong with a client's assertion or DPoP proof, if anything.
    pub fn fault_in(&self, jws: &Jws<'_>, now: Timestamp) -> Option<&'static str> {
        if jws.algorithm().is_some_and(|algorithm| !self.algorithms.contains(&algorithm)) {
            return Some("has an alg that this client's profile does not allow");
        }
        let (latest, claims) = (now.plus_seconds(self.most_seconds_ahead?).seconds() as f64, jws.claims::<Value>()?);
        let is_ahead = |name| claims.get(name).and_then(Value::as_f64).is_some_and(|time| time > latest);
        (is_ahead("iat") || is_ahead("nbf")).then_some("is dated in the future: check the client's clock")
    }
}

pub type SealIntegratorKey = fn(&Keyring, client_id: &str, key: &str) -> Result<Vec<u8>, StoreError>;

/// It may replace the `jti`. The user's kind is `None` for a client that acts on its own behalf.
pub type RespellClaims = fn(&mut AccessClaims, &ClientSettings, Option<UserKind>) -> Map<String, Value>;
pub type ReadBearer = fn(&str, &ClientSettings) -> Result<(Option<Bearer>, String), BearerFault>;

/// What a token response is about.
pub struct Issued<'a> {
    pub client: &'a Client,
    pub claims: &'a AccessClaims,
    /// `None` for a client that acts on its own behalf.
    pub user: Option<UserKind>,
}

/// Every profile, and the hooks that apply where there is no client to name one.
pub struct Profiles {
    pub all: &'static [&'static Profile],
    /// For a request that names no client and whose token leads to none.
    pub of_unnamed_client: &'static Profile,
    /// Whether programs sign in as this user, with a password key in place of a password hash.
    pub is_agent: fn(&User) -> bool,
    pub seal_password_key: fn(&Keyring, &User, password: &SecretString) -> Result<Vec<u8>, Invalid>,
    /// Whether a managed user is meant to last only as long as a session.
    pub is_ephemeral: fn(&User) -> bool,
}

impl Profile {
    pub fn serves(&self, client: &Client) -> bool {
        client.settings.profile == self.name
    }

    pub fn has_integrator_key(&self) -> bool {
        self.seal_integrator_key.is_some()
    }

    pub fn check_settings(&self, settings: &ClientSettings) -> Result<(), Invalid> {
        if settings.profile_claims && self.respell_claims.is_none() {
            return Err(Invalid(format!(
                "profile_claims cannot be set: the {} profile has no claims of its own",
                self.name
            )));
        }
        (self.check)(settings)
    }

    /// The bearer that a `scope` parameter names, if any, and the parameter without that.
    pub fn split_scope<'a>(
        &self,
        asked: Option<&'a str>,
        client: &ClientSettings,
    ) -> Result<(Option<Bearer>, Option<Cow<'a, str>>), BearerFault> {
        match asked.zip(self.read_bearer) {
            Some((asked, read)) => read(asked, client).map(|(bearer, plain)| (bearer, Some(plain.into()))),
            None => Ok((None, asked.map(Cow::from))),
        }
    }

    /// The settings that a new client starts from.
    pub fn preset(&self) -> ClientSettings {
        ClientSettings { profile: self.name.to_owned(), ..(self.defaults)() }
    }
}

impl Profiles {
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.all.iter().map(|profile| profile.name)
    }

    pub fn named(&self, name: &str) -> Result<&'static Profile, Invalid> {
        let found = self.all.iter().copied().find(|profile| profile.name == name);
        found.ok_or_else(|| Invalid(format!("profile must be one of {}", Vec::from_iter(self.names()).join(", "))))
    }

    pub fn of(&self, client: &Client) -> &'static Profile {
        self.named(&client.settings.profile).unwrap_or(&STANDARD)
    }
}
