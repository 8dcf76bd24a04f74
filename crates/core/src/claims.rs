//! A user's groups and operator-set claims, and which of them a token carries.

use crate::Invalid;
use crate::client::ClientSettings;
use crate::openid::STANDARD_SCOPES;
use crate::scope::ScopeRules;
use crate::user::{Attributes, Standing};

/// The scope, and the claim that it releases.
pub const GROUPS: &str = "groups";

/// For a user's groups and claims together. An access token with all of them still fits in a header of 8 KiB.
const MAX_BYTES: usize = 4096;

/// What JWTs, ID tokens, logout tokens and introspection give a meaning to.
const RESERVED: &str = "iss sub aud exp nbf iat jti client_id scope scp sid cnf act may_act authorization_details \
    auth_time nonce acr amr azp at_hash c_hash s_hash sub_jwk sub_id _claim_names _claim_sources events \
    active token_type username error groups";

/// Case does not count, since some JSON parsers ignore it. Nor does anything but ASCII, which they may fold.
pub(crate) fn check_claim_name(name: &str) -> Result<(), Invalid> {
    let is_plain = (1..=200).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic());
    Invalid::unless(is_plain, "a claim's name is 1 to 200 printable ASCII characters, with no space")?;
    let lower = name.to_ascii_lowercase();
    if STANDARD_SCOPES.iter().any(|scope| scope.claims.contains(&lower.as_str())) {
        return Err(Invalid(format!("the claim '{name}' is OpenID's, and comes from the user's attributes")));
    }
    if RESERVED.split(' ').any(|reserved| reserved == lower)
        || lower.starts_with("tw_")
        || lower.starts_with("tokenwheel_")
    {
        return Err(Invalid(format!("the claim '{name}' is reserved")));
    }
    Ok(())
}

pub fn check_groups(field: &str, groups: &[String]) -> Result<(), Invalid> {
    groups.iter().try_for_each(|name| {
        Invalid::check_text(&format!("a name in {field}"), name, 200)?;
        Invalid::unless(name.trim() == name, &format!("a name in {field} must not start or end with a space"))
    })
}

impl Standing {
    pub fn check_claims(&self) -> Result<(), Invalid> {
        let size = serde_json::json!(self.groups).to_string().len() + serde_json::json!(self.claims).to_string().len();
        if size > MAX_BYTES {
            return Err(Invalid(format!(
                "groups and claims must together fit in {MAX_BYTES} bytes of JSON, and these take {size}"
            )));
        }
        check_groups(GROUPS, &self.groups)?;
        self.claims.keys().try_for_each(|name| check_claim_name(name))
    }
}

impl ClientSettings {
    pub fn admits(&self, user: &Standing) -> bool {
        self.admits_member_of(&user.groups)
    }

    pub fn admits_member_of(&self, groups: &[String]) -> bool {
        self.allowed_groups.is_empty() || self.allowed_groups.iter().any(|group| groups.contains(group))
    }
}

impl ScopeRules {
    /// What the space-separated `scope` releases. The caller has checked that it is still permitted.
    pub fn released(&self, scope: &str, client: &ClientSettings, user: &Standing) -> Attributes {
        let mut released = Attributes::new();
        for name in scope.split(' ') {
            if name == GROUPS && !self.groups_scope_shares_attributes(client) {
                released.insert(GROUPS.to_owned(), user.groups.clone().into());
            }
            if !user.claims.is_empty() {
                let values =
                    self.meaning(name, client).claims.iter().filter_map(|name| user.claims.get_key_value(name));
                released.extend(
                    values.filter(|(_, value)| !value.is_null()).map(|(name, value)| (name.clone(), value.clone())),
                );
            }
        }
        released
    }

    /// Release 0.1.0 had no groups, so operators defined such a scope themselves. It keeps that meaning.
    pub fn groups_scope_shares_attributes(&self, client: &ClientSettings) -> bool {
        [self.get(GROUPS), client.scope_defaults.get(GROUPS)]
            .into_iter()
            .flatten()
            .any(|scope| !scope.attributes.is_empty())
    }
}
