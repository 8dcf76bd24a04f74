//! The standard scopes of OpenID Connect, and what they share of a user (Core §5.4).

use serde_json::Value;

use crate::scope::ScopeSet;
use crate::sharing::value_of;
use crate::time::Timestamp;
use crate::user::{Attributes, User};

/// The scope that asks for an ID token.
pub const SCOPE: &str = "openid";
/// The scope that asks for a refresh token (Core §11).
pub const OFFLINE_ACCESS: &str = "offline_access";

/// An attribute, and the one that says whether it is verified.
const VERIFIED_FLAGS: [(&str, &str); 2] = [("email", "email_verified"), ("phone_number", "phone_number_verified")];

pub struct StandardScope {
    pub name: &'static str,
    /// For the consent page, unless the operator wrote one.
    pub description: &'static str,
    /// Each is the user attribute of that name, if the user has it.
    pub claims: &'static [&'static str],
}

pub const STANDARD_SCOPES: [StandardScope; 6] = [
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
    StandardScope { name: OFFLINE_ACCESS, description: "Keep its access while you are away", claims: &[] },
];

pub fn standard_scope(name: &str) -> Option<&'static StandardScope> {
    STANDARD_SCOPES.iter().find(|scope| scope.name == name)
}

/// Whether an ID token for `scope` holds any of the user's attributes.
pub fn asks_about_user(scope: &ScopeSet) -> bool {
    scope.contains(SCOPE) && scope.iter().filter_map(standard_scope).any(|scope| !scope.claims.is_empty())
}

/// What the standard ones among `scope` share. The caller has checked that they are still permitted.
pub fn standard_claims(scope: &ScopeSet, user: &User) -> Attributes {
    let names = scope.iter().filter_map(standard_scope).flat_map(|scope| scope.claims);
    let mut claims: Attributes =
        names.filter_map(|name| Some(((*name).to_owned(), value_of(&user.attributes, name)?.clone()))).collect();
    conform(&mut claims);
    if let Some(username) = user.username.as_deref().filter(|_| scope.contains("profile")) {
        claims.entry("preferred_username").or_insert(username.into());
    }
    claims
}

/// Call this when a user has typed the attribute `name`: its flag may be left from an earlier value.
pub fn mark_unverified(attributes: &mut Attributes, name: &str) {
    let flag = VERIFIED_FLAGS.iter().find(|(about, _)| *about == name);
    if let Some(value) = flag.and_then(|(_, flag)| attributes.get_mut(*flag)) {
        *value = false.into();
    }
}

/// Gives each standard claim the type that Core §5.1 sets, and leaves out one that is empty (§5.3.2) or cannot have it.
pub fn conform(claims: &mut Attributes) {
    // Apps link accounts on these flags. Users can type only text, so only the operator can make one true.
    let flags = VERIFIED_FLAGS.map(|(name, flag)| (name, flag, claims.remove(flag) == Some(Value::Bool(true))));
    for name in STANDARD_SCOPES.iter().flat_map(|scope| scope.claims) {
        if let Some((name, value)) = claims.remove_entry(*name)
            && let Some(value) = in_standard_type(&name, value)
        {
            claims.insert(name, value);
        }
    }
    for (name, flag, is_verified) in flags {
        if claims.contains_key(name) {
            claims.insert(flag.to_owned(), is_verified.into());
        }
    }
}

fn in_standard_type(name: &str, value: Value) -> Option<Value> {
    match (name, value) {
        ("updated_at", Value::String(text)) => {
            text.parse().or_else(|_| text.parse().map(Timestamp::seconds)).ok().map(|seconds: i64| seconds.into())
        }
        ("updated_at", value) => value.is_number().then_some(value),
        // Core §5.1.1.
        ("address", Value::Object(parts)) => {
            let parts: Attributes = parts.into_iter().filter_map(|(name, part)| Some((name, text(part)?))).collect();
            (!parts.is_empty()).then(|| parts.into())
        }
        ("address", line) => Some(serde_json::json!({"formatted": text(line)?})),
        (_, value) => text(value),
    }
}

/// A postal code or a phone number is often stored as a number.
fn text(value: Value) -> Option<Value> {
    match value {
        Value::String(text) if !text.trim().is_empty() => Some(text.into()),
        Value::Number(number) => Some(number.to_string().into()),
        _ => None,
    }
}
