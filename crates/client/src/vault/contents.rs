//! What a vault holds once it is decrypted.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::clock::Moment;
use crate::endpoint::Issued;
use crate::login::{Login, SavedLogin};
use crate::provider::Settings;
use crate::secret::Secret;

const REMEMBERED_ROTATIONS: usize = 64;
/// 132 bits of base64.
const FINGERPRINT_CHARS: usize = 22;

/// Fields that a later release wrote. They are written back as they came.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Unknown(BTreeMap<String, Value>);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub accounts: BTreeMap<String, Link>,
    /// By a random id that is never used again.
    pub grants: BTreeMap<String, Grant>,
    /// It stays when that account logs out, so that no other takes its place unasked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<String>,
    #[serde(flatten)]
    unknown: Unknown,
}

/// An account whose grant is gone is one whose session has ended.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Link {
    pub grant: String,
    /// The grant that a [`Login`] gave, and that login, as JSON so that one from a later release spoils nothing else.
    /// The first release keeps this field as it is, even when it gives the name to a grant of another server.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    login: Option<(String, Value)>,
    #[serde(flatten)]
    unknown: Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Grant {
    pub settings: Settings,
    /// How many replies have been saved.
    pub serial: u64,
    pub refresh_token: Option<Secret>,
    /// Present if new tokens come from the client's own credentials.
    pub client_credentials_scope: Option<String>,
    pub access: Option<Access>,
    pub scope: Option<String>,
    /// Present from before a refresh is sent until its reply is saved.
    pub attempt_key: Option<Secret>,
    /// Fingerprints of the tokens that accounts were added with.
    added: Vec<String>,
    /// Fingerprints of the latest tokens that the server gave.
    rotated: Vec<String>,
    #[serde(flatten)]
    unknown: Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Access {
    pub token: Secret,
    pub requested: Moment,
    pub expires_in: Option<u64>,
    /// To the grant's DPoP key.
    #[serde(default)]
    pub bound: bool,
    #[serde(flatten)]
    unknown: Unknown,
}

impl Link {
    pub fn login(&self) -> Option<Login> {
        let (_, saved) = self.login.as_ref().filter(|(grant, _)| *grant == self.grant)?;
        SavedLogin::deserialize(saved).ok()?.into_login()
    }

    pub fn remember(&mut self, login: Option<Login>) {
        self.login =
            login.and_then(|login| Some((self.grant.clone(), serde_json::to_value(SavedLogin::from(login)).ok()?)));
    }
}

impl Contents {
    /// A vault from before there were defaults has one only if it has one account.
    pub fn default_name(&self) -> Option<&String> {
        self.default.as_ref().or_else(|| self.accounts.keys().next().filter(|_| self.accounts.len() == 1))
    }

    pub fn grant_of(&self, name: &str) -> Option<(&str, &Grant)> {
        let id = &self.accounts.get(name)?.grant;
        Some((id, self.grants.get(id)?))
    }

    pub fn names_of(&self, grant_id: &str) -> Vec<String> {
        self.accounts.iter().filter(|(_, link)| link.grant == grant_id).map(|(name, _)| name.clone()).collect()
    }

    /// The account's earlier grant goes, unless others share it.
    pub fn link(&mut self, name: &str, grant_id: String) {
        self.default = if self.accounts.is_empty() { Some(name.to_owned()) } else { self.default_name().cloned() };
        let earlier = std::mem::replace(&mut self.accounts.entry(name.to_owned()).or_default().grant, grant_id);
        if self.names_of(&earlier).is_empty() {
            self.grants.remove(&earlier);
        }
    }
}

impl Grant {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            serial: 0,
            refresh_token: None,
            client_credentials_scope: None,
            access: None,
            scope: None,
            attempt_key: None,
            added: Vec::new(),
            rotated: Vec::new(),
            unknown: Unknown::default(),
        }
    }

    pub fn with_refresh_token(settings: Settings, token: Secret) -> Self {
        Self { added: vec![fingerprint(&token)], refresh_token: Some(token), ..Self::new(settings) }
    }

    pub fn can_renew(&self) -> bool {
        self.refresh_token.is_some() || self.client_credentials_scope.is_some()
    }

    /// Whether `new` holds a refresh token that this grant has or had.
    pub fn is_same_as(&self, new: &Self) -> bool {
        let known = |print: String| self.added.contains(&print) || self.rotated.contains(&print);
        self.settings.token_url.origin() == new.settings.token_url.origin()
            && new.refresh_token.as_ref().map(fingerprint).is_some_and(known)
    }

    pub fn remember_added(&mut self, new: &Self) {
        let print = new.refresh_token.as_ref().map(fingerprint).filter(|print| !self.added.contains(print));
        self.added.extend(print);
    }

    /// RFC 6749 §6: the refresh token stays unless a new one came.
    pub fn accept(&mut self, Issued { tokens, requested, clock_offset, json_body }: &Issued) {
        let new = tokens.refresh.as_ref().filter(|&new| Some(new) != self.refresh_token.as_ref());
        if let Some(token) = new.filter(|_| self.client_credentials_scope.is_none()) {
            self.rotated.insert(0, fingerprint(token));
            self.rotated.truncate(REMEMBERED_ROTATIONS);
            self.refresh_token = Some(token.clone());
        }
        self.settings.json_body = *json_body;
        if let Some(key) = &mut self.settings.dpop_key {
            key.clock_offset = *clock_offset;
        }
        // RFC 9449 §5: a server may bind the refresh token alone.
        let bound = self.settings.dpop_key.is_some() && tokens.bound != Some(false);
        let access = |token| Access {
            token,
            requested: *requested,
            expires_in: tokens.expires_in,
            bound,
            unknown: Unknown::default(),
        };
        self.access = tokens.access.clone().map(access);
        self.scope = tokens.scope.clone().or(self.scope.take());
        self.attempt_key = None;
        self.serial = self.serial.wrapping_add(1);
    }
}

fn fingerprint(token: &Secret) -> String {
    token.sha256().chars().take(FINGERPRINT_CHARS).collect()
}

impl fmt::Debug for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
