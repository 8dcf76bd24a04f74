//! What a provider says of whoever signed in.

use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_core::encoding::hex;
use tokenwheel_core::openid::mark_unverified;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_store::{Provider, ProviderOptions};

use super::signed::LEEWAY_SECONDS;

#[derive(Default)]
pub struct Assertion {
    pub subject: String,
    /// Never in the future.
    pub authenticated_at: Option<Timestamp>,
    /// Only if the provider has verified it.
    pub email: Option<String>,
    pub name: Option<String>,
    /// In the provider's names. `None` if it has not said.
    pub(super) groups: Option<Vec<String>>,
    /// The provider's `sid`.
    pub(super) session: Option<String>,
}

impl Assertion {
    /// OpenID Connect Core §3.1.3.7, step 13.
    pub fn shows_login_since(&self, earliest: Timestamp) -> bool {
        self.authenticated_at.is_some_and(|time| time >= earliest.minus_seconds(LEEWAY_SECONDS))
    }

    /// See `Terms::upstream_login`.
    pub fn login_mark(&self, provider: &Provider) -> String {
        self.session.as_ref().map_or_else(|| mark(provider, "sub", &self.subject), |id| mark(provider, "sid", id))
    }

    /// Brings up to date what the provider vouches for. No group is worth a refused sign-in, so if they do not fit,
    /// the user only loses those that they have lost.
    pub fn update(&self, user: &mut User, options: &ProviderOptions) {
        if let Some(verified) = &self.email {
            if !user.attributes.contains_key("email") {
                mark_unverified(&mut user.attributes, "email");
                user.attributes.insert("email".to_owned(), verified.as_str().into());
            }
            // A verified address can reset a password, and would go on doing so after an intruder's link was removed.
            if !user.has_own_password() && user.email().is_some_and(|theirs| theirs.eq_ignore_ascii_case(verified)) {
                user.attributes.insert("email_verified".to_owned(), true.into());
            }
        }
        let map = &options.group_map;
        let earned: Vec<&String> = self.groups.iter().flatten().filter_map(|group| map.get(group)).collect();
        let standing = &mut user.standing;
        standing.groups.retain(|group| earned.contains(&group) || map.values().all(|mapped| mapped != group));
        for group in earned {
            if !standing.groups.contains(group) {
                standing.groups.push(group.clone());
                if standing.check_claims().is_err() {
                    standing.groups.pop();
                    tracing::warn!(subject = ?user.id, ?group, "a user's groups and claims have no room for a provider's group");
                }
            }
        }
    }

    /// Takes from `claims` what is still unknown.
    pub(super) fn complete(&mut self, claims: &Value, options: &ProviderOptions) {
        let line = |name: &str| {
            claims[name].as_str().filter(|text| Invalid::check_text(name, text, 200).is_ok()).map(str::to_owned)
        };
        // Some send the flag as text. Microsoft Entra has one of its own, and an `email` without it is anybody's to set.
        let is_verified =
            ["email_verified", "xms_edov"].iter().any(|flag| claims[flag] == true || claims[flag] == "true");
        self.email = self.email.take().or_else(|| line("email").filter(|_| is_verified));
        self.name = self.name.take().or_else(|| line("name"));
        self.groups =
            self.groups.take().or_else(|| groups_in(claims, options.groups_claim.as_deref().unwrap_or("groups")));
    }
}

pub(super) fn mark(provider: &Provider, claim: &str, value: &str) -> String {
    hex(&Digest::sha256(format!("{}\n{claim}\n{value}", provider.id).as_bytes()).0[..16])
}

/// A name can hold dots itself, as Auth0's URLs do. Zitadel gives an object with a member for each role.
fn groups_in(claims: &Value, path: &str) -> Option<Vec<String>> {
    match claims.get(path).or_else(|| path.split('.').try_fold(claims, |value, name| value.get(name)))? {
        Value::Array(names) => Some(names.iter().filter_map(Value::as_str).map(str::to_owned).collect()),
        Value::Object(members) => Some(members.keys().cloned().collect()),
        Value::String(name) => Some(vec![name.clone()]),
        _ => None,
    }
}

/// OpenID Connect Core §2.
pub fn check_subject(subject: &str) -> Result<(), Invalid> {
    Invalid::check_text("the subject", subject, 255)
}
