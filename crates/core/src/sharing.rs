//! What scopes ask of a user, and what they then share with a client.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Invalid;
use crate::claims::GROUPS;
use crate::client::ClientSettings;
use crate::scope::{ScopeRules, ScopeSet};
use crate::time::Timestamp;
use crate::user::{Attributes, Standing, User};

/// A check of a user's details, made by the operator or their vendor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Verification {
    /// Its name under `/users/{id}/verifications`.
    pub name: String,
    /// The scope whose `attributes` are checked.
    pub details_scope: String,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::IntoStaticStr, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum VerificationStatus {
    Pending,
    Approved,
    Rejected,
}

/// The operator's last word on one verification of one user.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Review {
    pub name: String,
    pub status: VerificationStatus,
    pub reviewed_at: Timestamp,
    /// The attributes that have changed since. If the verification covers one, clients see `pending`.
    pub changed_attributes: BTreeSet<String>,
}

/// All that scopes could share of one user.
#[derive(Clone, Debug)]
pub struct UserDetails {
    pub standing: Standing,
    pub attributes: Attributes,
    pub reviews: Vec<Review>,
}

/// All that a client may know of a user, besides the id.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
pub struct Disclosure {
    /// The granted scopes that still hold.
    pub scope: ScopeSet,
    #[schema(value_type = Object)]
    pub attributes: Attributes,
    /// By name. One that the user has not filled in and nobody has reviewed is left out.
    pub verifications: BTreeMap<String, VerificationStatus>,
}

impl Verification {
    pub fn check_name(name: &str) -> Result<(), Invalid> {
        let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || matches!(byte, b'-' | b'_');
        Invalid::unless(
            (1..=100).contains(&name.len()) && name.bytes().all(allowed),
            "a verification's name is 1 to 100 lower-case letters, digits, dashes or underscores",
        )
    }
}

impl ScopeRules {
    /// The attributes that the scope `name` shares or has verified, and that the user has yet to give.
    /// Whatever asks a user for attributes goes through here, so it leaves out those that are the operator's to set.
    pub fn lacking<'a>(&'a self, name: &str, client: &'a ClientSettings, user: &User) -> Vec<&'a str> {
        if name == GROUPS {
            return Vec::new();
        }
        let (meaning, kind) = (self.meaning(name, client), user.standing.kind);
        let verified = meaning.verification.map(|check| self.meaning(&check.details_scope, client).attributes(kind));
        let needed = meaning.attributes(kind).iter().chain(verified.unwrap_or_default());
        needed.map(String::as_str).filter(|name| is_to_be_asked(&user.attributes, name)).collect()
    }

    /// What `granted` shares of a user today. Whatever shows a user to a client goes through here.
    pub fn disclose(&self, granted: &ScopeSet, client: &ClientSettings, user: &UserDetails) -> Disclosure {
        let UserDetails { standing, attributes, reviews } = user;
        let mut shared = Disclosure::default();
        if standing.disabled {
            return shared;
        }
        let scope = self.permitted(granted, client, Some(standing));
        for meaning in scope.iter().map(|name| self.meaning(name, client)) {
            let values =
                meaning.attributes(standing.kind).iter().filter_map(|name| Some((name, value_of(attributes, name)?)));
            shared.attributes.extend(values.map(|(name, value)| (name.clone(), value.clone())));
            if let Some(check) = meaning.verification {
                let covered = self.meaning(&check.details_scope, client).attributes(standing.kind);
                let review = reviews.iter().find(|review| review.name == check.name);
                if let Some(status) = status(covered, attributes, review) {
                    // If two scopes name one verification, the one whose details changed decides.
                    let known = shared.verifications.entry(check.name.clone()).or_insert(status);
                    if status == VerificationStatus::Pending {
                        *known = status;
                    }
                }
            }
        }
        Disclosure { scope, ..shared }
    }
}

fn status(covered: &[String], attributes: &Attributes, review: Option<&Review>) -> Option<VerificationStatus> {
    match review {
        Some(review) if covered.iter().all(|name| !review.changed_attributes.contains(name)) => Some(review.status),
        Some(_) => Some(VerificationStatus::Pending),
        None => covered.iter().all(|name| !is_to_be_asked(attributes, name)).then_some(VerificationStatus::Pending),
    }
}

fn is_to_be_asked(attributes: &Attributes, name: &str) -> bool {
    value_of(attributes, name).is_none() && !carries_authority(name)
}

/// Whether apps take an attribute of this name as a right or a checked fact. Case and punctuation do not count, and
/// an ending is enough, since such claims are often given a prefix: `cognito:groups`, `user_role`.
pub fn carries_authority(name: &str) -> bool {
    const ENDINGS: &str = "groups role roles entitlement entitlements permission permissions privileges authorities \
        admin superuser verified";
    // As endings these would catch ordinary details, such as `blood_group`.
    const NAMES: [&str; 4] = ["group", "usergroup", "memberof", "isstaff"];
    let letters = |text: &str| text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    let without_prefix = name.rsplit([':', '/', '.']).next().unwrap_or(name);
    ENDINGS.split(' ').any(|ending| letters(name).ends_with(ending))
        || NAMES.contains(&letters(without_prefix).as_str())
}

/// A null counts as no value.
pub fn value_of<'a>(attributes: &'a Attributes, name: &str) -> Option<&'a Value> {
    attributes.get(name).filter(|value| !value.is_null())
}

/// What a user may enter for an attribute. Its name decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttributeFormat {
    Text,
    Email,
    BirthDate,
    WalletAddress,
}

impl AttributeFormat {
    pub const MAX_CHARS: usize = 254;

    pub fn of(attribute: &str) -> Self {
        match attribute {
            "date_of_birth" | "birthdate" => Self::BirthDate,
            name if name == "email" || name.ends_with("_email") => Self::Email,
            name if name.ends_with("wallet_address") => Self::WalletAddress,
            _ => Self::Text,
        }
    }

    /// `label` names the field in the error.
    pub fn check(self, label: &str, text: &str, now: Timestamp) -> Result<(), Invalid> {
        Invalid::check_text(label, text, Self::MAX_CHARS)?;
        let (holds, rule) = match self {
            Self::Text => return Ok(()),
            Self::Email => (is_email(text), "look like name@example.com"),
            Self::BirthDate => (is_birth_date(text, now), "be a past date, written like 1990-12-31"),
            Self::WalletAddress => (
                text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".:_-".contains(&byte)),
                "hold only letters, digits, dots, colons, dashes and underscores",
            ),
        };
        Invalid::unless(holds, &format!("{label} must {rule}"))
    }
}

fn is_email(text: &str) -> bool {
    let Some((mailbox, domain)) = text.split_once('@') else { return false };
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-');
    !mailbox.is_empty()
        && !mailbox.contains(|c: char| c.is_whitespace() || "<>(),;:\"\\".contains(c))
        && domain.contains('.')
        && domain.split('.').all(is_label)
}

fn is_birth_date(text: &str, now: Timestamp) -> bool {
    let midnight = format!("{text}T00:00:00Z").parse::<jiff::Timestamp>();
    text.len() == 10 && text >= "1900" && midnight.is_ok_and(|start| start.as_second() <= now.seconds())
}
