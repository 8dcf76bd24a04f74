//! Access tokens, in two forms that hold the same claims, and a [compact](super::compact) one:
//!
//! - a JWT (RFC 9068);
//! - `tw_at_`, then base64url of version (1 byte) | key id (8) | the encrypted claims.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tokenwheel_jose::{Compact, Header};

use super::compact::{COMPACT_VERSION, CompactToken};
use super::exchange::{Actor, Source};
use super::{FORMAT_VERSION, TokenError, decode_body, missing_key};
use crate::audience::Audience;
use crate::client::{AccessTokenFormat, Client, ClientSettings};
use crate::encoding::push_base64url;
use crate::id::{Epoch, SessionId, random_id};
use crate::keys::{KeyError, KeyId, Keyring};
use crate::methods::LoginClaims;
use crate::scope::ScopeSet;
use crate::secret::{SecretString, prefix};
use crate::session::Session;
use crate::time::Timestamp;
use crate::user::Attributes;

const OPAQUE_HEADER_BYTES: usize = 9;
/// In a JWT that spells some claims in another system's way, this one holds them as RFC 9068 has them.
const STANDARD_CLAIMS: &str = "tw_standard";

/// A token that this server issued, expired or not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "the large one is the usual one, and is unpacked at once")]
pub enum AccessToken {
    Whole(AccessClaims),
    Compact(CompactToken),
}

/// RFC 9068 §2.2, plus what ties the token to its revocation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AccessClaims {
    pub iss: String,
    pub sub: String,
    pub aud: Audience,
    pub exp: i64,
    pub iat: i64,
    pub jti: String,
    pub client_id: String,
    pub scope: String,
    /// The session. A client-credentials token has none, and carries `epoch` instead. An exchanged one can have both.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sid: Option<SessionId>,
    #[serde(default, rename = "tw_gen", skip_serializing_if = "Option::is_none")]
    pub generation: Option<u64>,
    #[serde(default, rename = "tw_epoch", skip_serializing_if = "Option::is_none")]
    pub epoch: Option<Epoch>,
    /// A wallet holds it, so it must never sign or move funds.
    #[serde(default, rename = "tw_wallet", skip_serializing_if = "std::ops::Not::not")]
    pub wallet: bool,
    /// It is only for these of the user's accounts.
    #[serde(default, rename = "tw_accounts", skip_serializing_if = "Option::is_none")]
    pub accounts: Option<Vec<String>>,
    /// The key that must sign a proof for each use (RFC 9449 §6.1).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cnf: Option<Confirmation>,
    /// The client that got it by exchange (RFC 8693 §4.1).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub act: Option<Box<Actor>>,
    /// For an exchanged token: the epoch of its client and its user together, if they had one at the exchange.
    #[serde(default, rename = "tw_exchange_epoch", skip_serializing_if = "Option::is_none")]
    pub exchange_epoch: Option<Epoch>,
    /// The tokens that it was exchanged from, oldest first. It dies with any of them.
    #[serde(default, rename = "tw_sources", skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<Source>,
    #[serde(flatten)]
    pub login: LoginClaims,
    /// The user's groups and claims. They are never read back, since the server has the current ones.
    #[serde(flatten, skip_deserializing)]
    pub released: Attributes,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Confirmation {
    pub jkt: String,
}

impl AccessClaims {
    /// For a client acting on its own behalf (RFC 6749 §4.4).
    pub fn for_client(issuer: &str, client: &Client, scope: &ScopeSet, now: Timestamp) -> Self {
        Self {
            iss: issuer.to_owned(),
            sub: client.id.clone(),
            aud: Audience::of_client(&client.settings, issuer),
            exp: client.settings.access_expiry(now).seconds(),
            iat: now.seconds(),
            jti: random_id(),
            client_id: client.id.clone(),
            scope: scope.as_str().to_owned(),
            sid: None,
            generation: None,
            epoch: Some(client.epoch),
            wallet: client.settings.wallet,
            accounts: None,
            cnf: None,
            act: None,
            exchange_epoch: None,
            sources: Vec::new(),
            login: LoginClaims::default(),
            released: Attributes::new(),
        }
    }

    pub fn for_session(issuer: &str, client: &Client, session: &Session, scope: &ScopeSet, now: Timestamp) -> Self {
        let claims = Self::for_client(issuer, client, scope, now);
        Self {
            sub: session.subject.clone(),
            aud: session.terms.audience(claims.aud, &client.settings, issuer),
            exp: session.access_expiry(&client.settings, now).seconds(),
            sid: Some(session.id),
            generation: Some(session.generation),
            epoch: None,
            accounts: session.purpose.accounts.clone(),
            login: LoginClaims::of(&session.terms),
            ..claims
        }
    }

    /// The scheme under which it is sent (RFC 6749 §7.1, RFC 9449 §5).
    pub fn token_type(&self) -> &'static str {
        if self.cnf.is_some() { "DPoP" } else { "Bearer" }
    }

    /// The token, in the form that this client is set to get. `session` is the one that issues it, if any.
    pub fn encode(
        &self,
        client: &ClientSettings,
        session: Option<&Session>,
        keys: &Keyring,
    ) -> Result<SecretString, KeyError> {
        let is_opaque = client.access_token_format == AccessTokenFormat::Opaque;
        if is_opaque
            && client.compact_access_tokens
            && let Some(compact) = CompactToken::of(self, session)
        {
            return seal(COMPACT_VERSION, &compact.to_bytes(), keys);
        }
        let json = to_json(self)?;
        if is_opaque { seal(FORMAT_VERSION, &json, keys) } else { sign(&json, client, keys) }
    }

    /// A JWT in which `respelled` take the place of the claims of those names.
    pub fn encode_respelled(
        &self,
        respelled: Map<String, Value>,
        client: &ClientSettings,
        keys: &Keyring,
    ) -> Result<SecretString, KeyError> {
        let mut claims = json!(self);
        let standard: Map<_, _> = respelled
            .into_iter()
            .map(|(name, value)| {
                let standard = std::mem::replace(&mut claims[&name], value);
                (name, standard)
            })
            .collect();
        claims[STANDARD_CLAIMS] = standard.into();
        sign(&to_json(&claims)?, client, keys)
    }

    /// The key that a token names. It says nothing about whether the token is genuine.
    pub fn key_id(text: &str) -> Option<KeyId> {
        match decode_body(text, prefix::ACCESS_TOKEN, COMPACT_VERSION) {
            Ok(bytes) => bytes.get(1..OPAQUE_HEADER_BYTES)?.try_into().ok().map(KeyId),
            Err(_) => access_key_id(&Header::of(text))?.parse().ok(),
        }
    }
}

impl AccessToken {
    pub fn decode(text: &str, keys: &Keyring) -> Result<Self, TokenError> {
        if text.starts_with(prefix::ACCESS_TOKEN) {
            Self::decode_opaque(text, keys)
        } else {
            decode_jwt(text, keys).map(Self::Whole)
        }
    }

    pub fn session_id(&self) -> Option<SessionId> {
        match self {
            Self::Whole(claims) => claims.sid,
            Self::Compact(token) => token.session_id(),
        }
    }

    fn decode_opaque(text: &str, keys: &Keyring) -> Result<Self, TokenError> {
        let mut bytes = decode_body(text, prefix::ACCESS_TOKEN, COMPACT_VERSION)?;
        let (header, sealed) = bytes.split_at_mut_checked(OPAQUE_HEADER_BYTES).ok_or(TokenError::NotIssued)?;
        let key_id = KeyId(std::array::from_fn(|index| header[1 + index]));
        let cipher = keys.opaque.find(key_id).ok_or_else(|| missing_key(Some(key_id), keys))?;
        let plain = cipher.open(header, sealed).ok_or(TokenError::NotIssued)?;
        let token = match header[0] {
            COMPACT_VERSION => CompactToken::from_bytes(plain).map(Self::Compact),
            _ => serde_json::from_slice(plain).ok().map(Self::Whole),
        };
        token.ok_or(TokenError::NotIssued)
    }
}

fn to_json(claims: &impl Serialize) -> Result<Vec<u8>, KeyError> {
    let mut json = Vec::with_capacity(512);
    serde_json::to_writer(&mut json, claims).map_err(|_| KeyError::Failed("encode claims"))?;
    Ok(json)
}

fn sign(json: &[u8], client: &ClientSettings, keys: &Keyring) -> Result<SecretString, KeyError> {
    let key = keys.signing_key(client.access_token_alg)?;
    Ok(key.sign(&key.access_header, json)?.into())
}

fn seal(version: u8, plain: &[u8], keys: &Keyring) -> Result<SecretString, KeyError> {
    let (key_id, cipher) = &keys.opaque.current;
    let header = [&[version], key_id.0.as_slice()].concat();
    let sealed = cipher.seal(&header, plain)?;
    let mut text = prefix::ACCESS_TOKEN.to_owned();
    push_base64url(&mut text, [header, sealed].concat());
    Ok(text.into())
}

/// The key is found by comparing whole headers, so a token cannot choose its algorithm (RFC 8725 §3.1).
fn decode_jwt(text: &str, keys: &Keyring) -> Result<AccessClaims, TokenError> {
    let jws = Compact::split(text).ok_or(TokenError::NotIssued)?;
    let Some(key) = keys.signing_keys().iter().find(|key| key.access_header == *jws.header()) else {
        let is_absent = |id: &String| keys.signing_keys().iter().all(|key| key.id().to_string() != *id);
        let absent = access_key_id(jws.header()).filter(is_absent);
        return Err(absent.map_or(TokenError::NotIssued, |id| missing_key(id.parse().ok(), keys)));
    };
    key.payload_of(&key.access_header, &jws).and_then(|json| standard_claims(&json)).ok_or(TokenError::NotIssued)
}

fn standard_claims(json: &[u8]) -> Option<AccessClaims> {
    let json = str::from_utf8(json).ok()?;
    if !json.contains(STANDARD_CLAIMS) {
        return serde_json::from_str(json).ok();
    }
    let mut claims: Map<String, Value> = serde_json::from_str(json).ok()?;
    if let Some(Value::Object(standard)) = claims.remove(STANDARD_CLAIMS) {
        claims.extend(standard);
    }
    serde_json::from_value(claims.into()).ok()
}

/// The `kid` of a header that says it is an access token's.
fn access_key_id(header: &Header<'_>) -> Option<String> {
    let header: serde_json::Value = serde_json::from_slice(&header.decode()?).ok()?;
    header["kid"].as_str().filter(|_| header["typ"] == "at+jwt").map(str::to_owned)
}
