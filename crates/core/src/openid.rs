//! The standard scopes of OpenID Connect, and what they share of a user (Core §5.4).

use serde_json::Value;

use crate::scope::ScopeSet;
use crate::sharing::value_of;
use crate::user::{Attributes, User};

/// The scope that asks for an ID token.
pub const SCOPE: &str = "openid";

/// An attribute, and the one that says whether it is verified.
const VERIFIED_FLAGS: [(&str, &str); 2] = [("email", "email_verified"), ("phone_number", "phone_number_verified")];

pub struct StandardScope {
    pub name: &'static str,
    /// For the consent page, unless the operator wrote one.
    pub description: &'static str,
    /// Each is the user attribute of that name, if the user has it.
    pub claims: &'static [&'static str],
}

pub const STANDARD_SCOPES: [StandardScope; 5] = [
    StandardScope { name: SCOPE, description: "Know which account is yours", claims: &[] },
    StandardScope {
        name: "profile",
        description: "See your name and profile",
        claims: &[
            "name",
            "family_name",
            "given_name",
            "middle_name",
            "nickname",
            "preferred_username",
            "profile",
            "picture",
            "website",
            "gender",
            "birthdate",
            "zoneinfo",
            "locale",
            "updated_at",
        ],
    },
    StandardScope { name: "email", description: "See your e-mail address", claims: &["email", "email_verified"] },
    StandardScope {
        name: "phone",
        description: "See your phone number",
        claims: &["phone_number", "phone_number_verified"],
    },
    StandardScope { name: "address", description: "See your postal address", claims: &["address"] },
];

pub fn standard_scope(name: &str) -> Option<&'static StandardScope> {
    STANDARD_SCOPES.iter().find(|scope| scope.name == name)
}

/// What the standard ones among `scope` share. The caller has checked that they are still permitted.
pub fn standard_claims(scope: &ScopeSet, user: &User) -> Attributes {
    let names = scope.iter().filter_map(standard_scope).flat_map(|scope| scope.claims);
    let mut claims: Attributes =
        names.filter_map(|name| Some(((*name).to_owned(), value_of(&user.attributes, name)?.clone()))).collect();
    if let Some(username) = user.username.as_deref().filter(|_| scope.contains("profile")) {
        claims.entry("preferred_username").or_insert(username.into());
    }
    settle_verified(&mut claims);
    claims
}

/// Call this when a user has typed the attribute `name`: its flag may be left from an earlier value.
pub fn mark_unverified(attributes: &mut Attributes, name: &str) {
    let flag = VERIFIED_FLAGS.iter().find(|(about, _)| *about == name);
    if let Some(value) = flag.and_then(|(_, flag)| attributes.get_mut(*flag)) {
        *value = false.into();
    }
}

/// Apps link accounts on these flags. Users can type only text, so only the operator can make one true.
pub fn settle_verified(claims: &mut Attributes) {
    for (name, flag) in VERIFIED_FLAGS {
        let is_verified = claims.remove(flag) == Some(Value::Bool(true));
        if claims.contains_key(name) {
            claims.insert(flag.to_owned(), is_verified.into());
        }
    }
}
