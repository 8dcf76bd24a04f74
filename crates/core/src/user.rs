//! Users, and the part of them that every refresh checks.

use serde::{Deserialize, Serialize};

use crate::id::Epoch;
use crate::scope::ScopeSet;
use crate::secret::SecretString;
use crate::time::Timestamp;
use crate::{Invalid, openid};

const MAX_ATTRIBUTES_BYTES: usize = 32 * 1024;

/// Free-form facts about a user.
pub type Attributes = serde_json::Map<String, serde_json::Value>;

#[derive(Clone, Debug)]
pub struct User {
    /// The `sub` of the user's tokens. It never changes.
    pub id: String,
    /// Absent for a subject that a host named: nobody can sign in as that user here.
    pub username: Option<String>,
    /// A PHC string.
    pub password_hash: Option<SecretString>,
    /// A sealed key, derived from the password, for logins that prove the password without sending it.
    pub password_key: Option<Vec<u8>>,
    pub role: Option<String>,
    pub attributes: Attributes,
    pub standing: Standing,
    pub epoch: Epoch,
    pub created_at: Timestamp,
}

/// What a user may do right now.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Standing {
    pub kind: UserKind,
    pub disabled: bool,
    /// The scopes the user may hold; `None` means any.
    pub permissions: Option<ScopeSet>,
    /// Counts changes of `permissions` and `kind`. The store keeps it.
    pub permissions_version: u64,
    pub groups: Vec<String>,
    /// Only an operator writes these. Scopes release them.
    pub claims: Attributes,
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
    utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum UserKind {
    #[default]
    Person,
    Institution,
}

impl User {
    /// A user with no username, no password and no restriction.
    pub fn new(id: String, now: Timestamp) -> Self {
        Self {
            id,
            username: None,
            password_hash: None,
            password_key: None,
            role: None,
            attributes: Attributes::new(),
            standing: Standing::default(),
            epoch: Epoch::generate(),
            created_at: now,
        }
    }

    pub fn display_name(&self) -> &str {
        self.username.as_deref().unwrap_or(&self.id)
    }

    /// What its members know an institution as.
    pub fn institution_name(&self) -> &str {
        let stated = ["name", "company_name"].into_iter().find_map(|name| self.attributes.get(name)?.as_str());
        stated.unwrap_or(self.display_name())
    }

    /// Programs log in as this user. Its password may ship inside an app, so it cannot sign in on the pages.
    pub fn is_for_programs(&self) -> bool {
        self.password_key.is_some() && self.role.is_some()
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        Invalid::check_id("a user id", &self.id)?;
        if let Some(username) = &self.username {
            Invalid::check_text("username", username, 255)?;
        }
        if let Some(role) = &self.role {
            Invalid::check_text("role", role, 100)?;
        }
        let one_password = self.password_hash.is_none() || !self.is_for_programs();
        Invalid::unless(one_password, "a user with a password key cannot have a password for the pages")?;
        self.standing.check_claims()?;
        let size = serde_json::to_vec(&self.attributes).map_or(usize::MAX, |json| json.len());
        Invalid::unless(size <= MAX_ATTRIBUTES_BYTES, "attributes must fit in 32 KiB of JSON")
    }
}

impl Standing {
    /// `openid` and `offline_access` say what kind of login it is. They are no rights, so `permissions` need not list them.
    pub fn may_hold(&self, scope: &str) -> bool {
        matches!(scope, openid::SCOPE | openid::OFFLINE_ACCESS)
            || self.permissions.as_ref().is_none_or(|permissions| permissions.contains(scope))
    }

    /// Whether both allow the same scopes. Listing them in another order is no change.
    pub fn same_permissions(&self, other: &Self) -> bool {
        self.kind == other.kind
            && match (&self.permissions, &other.permissions) {
                (Some(ours), Some(theirs)) => ours.same_members(theirs),
                (ours, theirs) => ours.is_none() && theirs.is_none(),
            }
    }
}

/// The form in which usernames are compared: neither case, outer spaces nor Unicode spelling matter.
pub fn username_key(username: &str) -> String {
    use unicode_normalization::UnicodeNormalization;
    username.nfkc().collect::<String>().trim().to_lowercase()
}
