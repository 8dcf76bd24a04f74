//! Whom a token is for, when a request says so: the person who signs in, or an institution that they run.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::user::{User, UserKind};

/// An object from the ids of institutions to a person's roles in each. Its name ends in `roles`, so no page asks for it.
const ROLES_ATTRIBUTE: &str = "institution_roles";
/// Those who may connect an app for their institution.
const RUNNING_ROLES: [&str; 2] = ["owner", "admin"];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bearer {
    pub kind: UserKind,
    /// `None` leaves the choice to whoever signs in.
    pub id: Option<String>,
}

impl Bearer {
    pub fn matches(&self, user: &User) -> bool {
        user.standing.kind == self.kind && self.id.as_ref().is_none_or(|id| *id == user.id)
    }
}

/// What is wrong with the scopes of a request that names a bearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BearerFault {
    #[error("a scope's prefix is malformed, or is of a kind that this server does not have")]
    Malformed,
    #[error("the scopes are for both a person and an organization")]
    MixedKinds,
    #[error("the scopes name different bearers")]
    MixedIds,
    #[error("a sign-in cannot name a person: it is for whoever signs in")]
    PersonNamed,
    #[error("with client credentials, each scope's prefix must hold the bearer's id")]
    NobodyNamed,
    #[error("there is no such bearer, or it has not connected this app")]
    NotConnected,
    #[error("the bearer has not granted all of these scopes to this app")]
    NotGranted,
}

/// A person's place in an institution.
pub struct Membership<'a> {
    pub institution: &'a str,
    pub roles: Vec<&'a str>,
}

impl Membership<'_> {
    pub fn may_connect_apps(&self) -> bool {
        self.roles.iter().any(|role| RUNNING_ROLES.contains(role))
    }
}

impl User {
    /// As the operator has set them. The institutions need not exist.
    pub fn memberships(&self) -> impl Iterator<Item = Membership<'_>> {
        let listed = self.attributes.get(ROLES_ATTRIBUTE).and_then(Value::as_object);
        listed.into_iter().flatten().map(|(institution, roles)| {
            let roles = roles.as_array().map_or(std::slice::from_ref(roles), Vec::as_slice);
            Membership { institution, roles: roles.iter().filter_map(Value::as_str).collect() }
        })
    }
}
