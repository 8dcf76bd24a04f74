//! Which APIs a token is for, and how a request narrows that (RFC 8707).

use serde::{Deserialize, Serialize};
use url::Url;

use crate::Invalid;
use crate::client::ClientSettings;

/// RFC 7519 §4.1.3: a string when there is one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Audience {
    One(String),
    Many(Vec<String>),
}

impl Audience {
    /// All that the client's tokens may be for.
    pub fn of_client(client: &ClientSettings, issuer: &str) -> Self {
        Self::or_issuer(&client.audiences, issuer)
    }

    /// Those of these that a client also had when its `audiences` were `earlier`. `None` if all were replaced.
    pub fn kept_of(self, earlier: &[String], issuer: &str) -> Option<Self> {
        Some(self.limited_to(Self::or_issuer(earlier, issuer).names())).filter(|kept| !kept.names().is_empty())
    }

    fn or_issuer(names: &[String], issuer: &str) -> Self {
        if names.is_empty() { Self::One(issuer.to_owned()) } else { Self::of(names) }
    }

    pub(crate) fn of(names: &[String]) -> Self {
        match names {
            [one] => Self::One(one.clone()),
            many => Self::Many(many.to_vec()),
        }
    }

    pub fn names(&self) -> &[String] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }

    /// The part that `limit` names. An empty one is no limit.
    #[must_use]
    pub fn limited_to(self, limit: &[String]) -> Self {
        if limit.is_empty() {
            return self;
        }
        Self::of(&self.names().iter().filter(|name| limit.contains(name)).cloned().collect::<Vec<_>>())
    }

    /// Our spelling of each of `asked`, once.
    pub fn pick<'a>(&self, asked: impl Iterator<Item = &'a str>) -> Result<Vec<String>, Invalid> {
        let mut picked = Vec::new();
        for asked in asked {
            let alike = |name: &&String| is_same_resource(name, asked);
            let found = self.names().iter().find(|name| *name == asked).or_else(|| self.names().iter().find(alike));
            let name = found
                .ok_or_else(|| Invalid(format!("'{asked}' is not among the audiences that this token may have")))?;
            if !picked.contains(name) {
                picked.push(name.clone());
            }
        }
        Ok(picked)
    }
}

/// The case of the scheme and the host does not count (RFC 3986 §6.2.2.1). Nor does a trailing slash, since URL
/// libraries add one.
pub fn is_same_resource(one: &str, other: &str) -> bool {
    let comparable = |name: &str| {
        let name = name.strip_suffix('/').unwrap_or(name);
        let origin_ends = match name.split_once("://") {
            Some((scheme, rest)) => scheme.len() + 3 + rest.find(['/', '?']).unwrap_or(rest.len()),
            None => name.find(':').unwrap_or(0),
        };
        name[..origin_ends].to_ascii_lowercase() + &name[origin_ends..]
    };
    one == other || comparable(one) == comparable(other)
}

/// RFC 8707 §2.
pub fn check_resource(resource: &str) -> Result<(), Invalid> {
    let is_uri = !resource.contains(['#', ' ']) && Url::parse(resource).is_ok();
    Invalid::unless(is_uri, "resource must be an absolute URI with no fragment")
}
