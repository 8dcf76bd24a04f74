//! Scope names, sets of them, and the rules for who may hold which.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::claims;
use crate::client::ClientSettings;
use crate::sharing::Verification;
use crate::user::{Standing, UserKind};
use crate::{Invalid, openid};

const MAX_SCOPES: usize = 500;
const MAX_NAME_BYTES: usize = 200;

/// Distinct, valid scope names in the order first given. A list in JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, utoipa::ToSchema)]
#[schema(value_type = Vec<String>)]
pub struct ScopeSet(String);

impl ScopeSet {
    /// Reads the space-separated form of RFC 6749 §3.3.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        Self::from_names(text.split_ascii_whitespace())
    }

    pub fn from_names<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Self, Invalid> {
        let mut set = Self::default();
        for (index, name) in names.into_iter().enumerate() {
            if index == MAX_SCOPES {
                return Err(Invalid(format!("at most {MAX_SCOPES} scopes fit in one list")));
            }
            check_name(name)?;
            set.insert(name);
        }
        Ok(set)
    }

    /// Takes back what [`Self::as_str`] gave, without checking it again.
    pub fn from_stored(text: String) -> Self {
        Self(text)
    }

    /// The space-separated form.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.split_terminator(' ')
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, name: &str) -> bool {
        self.iter().any(|held| held == name)
    }

    /// The first of these scopes that `other` lacks.
    pub fn first_outside(&self, other: &Self) -> Option<&str> {
        self.iter().find(|name| !other.contains(name))
    }

    /// Equality that ignores order.
    pub fn same_members(&self, other: &Self) -> bool {
        self.first_outside(other).is_none() && other.first_outside(self).is_none()
    }

    #[must_use]
    pub fn filter(&self, keep: impl Fn(&str) -> bool) -> Self {
        let mut kept = Self(String::with_capacity(self.0.len()));
        self.iter().filter(|name| keep(name)).for_each(|name| kept.push(name));
        kept
    }

    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let mut all = self.clone();
        other.iter().for_each(|name| all.insert(name));
        all
    }

    fn insert(&mut self, name: &str) {
        if !self.contains(name) {
            self.push(name);
        }
    }

    fn push(&mut self, name: &str) {
        if !self.is_empty() {
            self.0.push(' ');
        }
        self.0.push_str(name);
    }
}

/// RFC 6749 §3.3: printable ASCII without space, quote or backslash.
pub fn check_name(name: &str) -> Result<(), Invalid> {
    let allowed = |byte: u8| byte.is_ascii_graphic() && byte != b'"' && byte != b'\\';
    if name.is_empty() || name.len() > MAX_NAME_BYTES || !name.bytes().all(allowed) {
        return Err(Invalid(format!(
            "a scope name is 1 to {MAX_NAME_BYTES} printable ASCII characters with no space, quote or backslash"
        )));
    }
    Ok(())
}

impl fmt::Display for ScopeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Serialize for ScopeSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> Deserialize<'de> for ScopeSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let names = Vec::<String>::deserialize(deserializer)?;
        Self::from_names(names.iter().map(String::as_str)).map_err(serde::de::Error::custom)
    }
}

/// What an operator has said about one scope. A scope needs no definition to be used.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScopeDefinition {
    /// Shown on the consent page in place of the name.
    pub description: Option<String>,
    /// Granted only to users of this kind.
    pub user_kind: Option<UserKind>,
    /// The user cannot untick it.
    pub required: bool,
    /// Held only by clients with `allow_privileged`.
    pub privileged: bool,
    /// The user attributes that this scope shares with the client. The user is asked for those they lack.
    pub attributes: Vec<String>,
    /// For an institution these take the place of `attributes`, unless there are none.
    pub institution_attributes: Vec<String>,
    /// The names in a user's `claims` that it releases in tokens, introspection and userinfo.
    pub claims: Vec<String>,
    /// Shares this verification's status. The user is asked for its details, which are not shared.
    pub verification: Option<Verification>,
}

/// What a scope means for one client.
#[derive(Clone, Copy, Debug)]
pub struct Meaning<'a> {
    pub description: Option<&'a str>,
    pub user_kind: Option<UserKind>,
    pub required: bool,
    pub verification: Option<&'a Verification>,
    pub claims: &'a [String],
    attributes: Option<&'a Vec<String>>,
    institution_attributes: Option<&'a Vec<String>>,
}

impl<'a> Meaning<'a> {
    /// The attributes that it shares of a user of this kind.
    pub fn attributes(&self, kind: UserKind) -> &'a [String] {
        let own = self.institution_attributes.filter(|_| kind == UserKind::Institution);
        own.or(self.attributes).map_or(&[], Vec::as_slice)
    }
}

impl ScopeDefinition {
    pub fn validate(&self) -> Result<(), Invalid> {
        if let Some(description) = &self.description {
            Invalid::check_text("description", description, 500)?;
        }
        if let Some(verification) = &self.verification {
            Verification::check_name(&verification.name)?;
            check_name(&verification.details_scope)?;
        }
        for (field, names) in
            [("attributes", &self.attributes), ("institution_attributes", &self.institution_attributes)]
        {
            Invalid::unless(names.len() <= 50, &format!("{field} must list at most 50 names"))?;
            names.iter().try_for_each(|name| Invalid::check_text("an attribute name", name, 100))?;
        }
        Invalid::unless(self.claims.len() <= 50, "claims must list at most 50 names")?;
        self.claims.iter().try_for_each(|name| claims::check_claim_name(name))
    }
}

/// Checks a client's `scope_defaults`.
pub(crate) fn check_defaults(defaults: &BTreeMap<String, ScopeDefinition>) -> Result<(), Invalid> {
    Invalid::unless(defaults.len() <= MAX_SCOPES, "scope_defaults must define at most 500 scopes")?;
    defaults.iter().try_for_each(|(name, definition)| {
        check_name(name).map_err(|cause| Invalid(format!("scope_defaults: {cause}")))?;
        Invalid::unless(!definition.privileged, "privileged holds for all clients, so set it under /scopes")
            .and_then(|()| definition.validate())
            .map_err(|cause| Invalid(format!("scope_defaults, '{name}': {cause}")))
    })
}

/// Every scope that has a definition, by name.
#[derive(Clone, Debug, Default)]
pub struct ScopeRules {
    pub defined: BTreeMap<String, ScopeDefinition>,
    /// Their definitions are damaged or from a newer version, so they may hold any restriction.
    pub unreadable: BTreeSet<String>,
}

impl ScopeRules {
    pub fn get(&self, name: &str) -> Option<&ScopeDefinition> {
        self.defined.get(name)
    }

    /// Each field that the operator's definition sets wins. The client's `scope_defaults` supply the rest.
    pub fn meaning<'a>(&'a self, name: &str, client: &'a ClientSettings) -> Meaning<'a> {
        let layers = [self.get(name), client.scope_defaults.get(name)];
        let layers = || layers.into_iter().flatten();
        Meaning {
            description: layers()
                .find_map(|scope| scope.description.as_deref())
                .or_else(|| Some(openid::standard_scope(name)?.description))
                .or((name == claims::GROUPS).then_some("See which groups you are in")),
            claims: layers().map(|scope| scope.claims.as_slice()).find(|names| !names.is_empty()).unwrap_or_default(),
            user_kind: layers().find_map(|scope| scope.user_kind),
            // `grant_types` decides on refresh tokens, so unticking `offline_access` would change nothing.
            required: matches!(name, openid::SCOPE | openid::OFFLINE_ACCESS) || layers().any(|scope| scope.required),
            attributes: layers().map(|scope| &scope.attributes).find(|names| !names.is_empty()),
            institution_attributes: layers().map(|scope| &scope.institution_attributes).find(|names| !names.is_empty()),
            verification: layers().find_map(|scope| scope.verification.as_ref()),
        }
    }

    /// Takes the scopes that are not standard, not defined and not the client's from an OpenID request. So too from
    /// any request of a client that registered itself, whose developer cannot know this server's.
    pub fn without_unknown(&self, asked: &ScopeSet, client: &ClientSettings) -> ScopeSet {
        let is_defined = |name: &str| {
            self.defined.contains_key(name)
                || self.unreadable.contains(name)
                || client.scope_defaults.contains_key(name)
        };
        // Many programs ask for groups wherever they are pointed.
        let is_known = |name: &str| {
            client.scopes.contains(name)
                || name != claims::GROUPS && is_defined(name)
                || openid::standard_scope(name).is_some()
        };
        if asked.contains(openid::SCOPE) || client.registration.is_self_asserted() {
            asked.filter(is_known)
        } else {
            asked.clone()
        }
    }

    /// An unreadable scope may be privileged, so it counts as such.
    pub fn is_privileged(&self, name: &str) -> bool {
        self.unreadable.contains(name) || self.get(name).is_some_and(|scope| scope.privileged)
    }

    /// An unreadable definition that is needed to tell what this client gets for the space-separated `scope`.
    ///
    /// A request that has one is refused as our own trouble. Otherwise [`Self::permitted`] would drop the
    /// scope, and a session that started then would lack it for good.
    pub fn first_unreadable<'a>(&'a self, scope: &str, client: &ClientSettings) -> Option<&'a str> {
        if self.unreadable.is_empty() {
            return None;
        }
        let needed = |name| {
            let details = self.meaning(name, client).verification.map(|check| check.details_scope.as_str());
            std::iter::once(name).chain(details).find_map(|name| self.unreadable.get(name))
        };
        scope.split(' ').filter(|name| client.scopes.contains(name)).find_map(needed).map(String::as_str)
    }

    /// The part of `scope` that this client may hold today, for this user if there is one.
    ///
    /// Every path that issues or vouches for a token goes through here.
    pub fn permitted(&self, scope: &ScopeSet, client: &ClientSettings, user: Option<&Standing>) -> ScopeSet {
        scope.filter(|name| {
            let kind = self.meaning(name, client).user_kind;
            client.scopes.contains(name)
                && !self.unreadable.contains(name)
                && (client.allow_privileged || !self.is_privileged(name))
                && user.is_none_or(|user| user.may_hold(name) && kind.is_none_or(|kind| kind == user.kind))
        })
    }
}
