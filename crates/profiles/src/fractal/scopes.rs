//! Fractal's scopes, and the user attributes behind them.

use std::collections::BTreeMap;

use tokenwheel_core::scope::ScopeDefinition;
use tokenwheel_core::sharing::Verification;
use tokenwheel_core::user::UserKind;

pub(super) const UID: &str = "uid:read";
pub(super) const EMAIL: [&str; 2] = ["contact:read", "email:read"];
pub(super) const FULL_NAME: &str = "person.full_name:read";
pub(super) const COMPANY_NAME: &str = "institution.company_name:read";

/// Each level and add-on: its name, its name for users, and what they fill in.
const CHECKS: [(&str, &str, &[&str]); 12] = [
    ("uniqueness", "uniqueness", &[]),
    ("basic", "basic identity", &["full_name", "date_of_birth", "nationality", "country_of_residence"]),
    (
        "plus",
        "full identity",
        &[
            "full_name",
            "date_of_birth",
            "nationality",
            "country_of_residence",
            "residential_address",
            "identity_document_number",
        ],
    ),
    ("liveness", "liveness", &[]),
    ("selfie", "selfie", &[]),
    ("uniq", "one-account", &[]),
    ("idos", "idOS", &[]),
    ("sow", "source of wealth", &["source_of_wealth"]),
    ("ssn", "social security number", &["social_security_number"]),
    ("telegram", "Telegram", &["telegram_username"]),
    ("twitter", "Twitter", &["twitter_username"]),
    ("wallet", "wallet", &["wallet_address", "wallet_currency"]),
];

/// What an institution fills in for a level, in place of a person's details. The names are the vendor's.
const COMPANY_DETAILS: [(&str, &[&str]); 2] = [
    ("basic", &["company_name", "legal_form", "jurisdiction", "company_seat"]),
    (
        "plus",
        &[
            "company_name",
            "legal_form",
            "jurisdiction",
            "company_seat",
            "commercial_register",
            "managing_directors",
            "beneficial_owner",
        ],
    ),
];

/// The add-on for a wallet on one chain.
pub(super) struct Chain {
    level: &'static str,
    title: &'static str,
    pub(super) attribute: &'static str,
    pub(super) currency: &'static str,
}

const CHAINS: [Chain; 8] = [
    Chain { level: "wallet-ada", title: "Cardano wallet", attribute: "cardano_wallet_address", currency: "ADA" },
    Chain { level: "wallet-algo", title: "Algorand wallet", attribute: "algorand_wallet_address", currency: "ALGO" },
    Chain { level: "wallet-btc", title: "Bitcoin wallet", attribute: "bitcoin_wallet_address", currency: "BTC" },
    Chain { level: "wallet-eth", title: "Ethereum wallet", attribute: "ethereum_wallet_address", currency: "ETH" },
    Chain { level: "wallet-kar", title: "Karura wallet", attribute: "karura_wallet_address", currency: "KAR" },
    Chain { level: "wallet-near", title: "NEAR wallet", attribute: "near_wallet_address", currency: "NEAR" },
    Chain { level: "wallet-sol", title: "Solana wallet", attribute: "solana_wallet_address", currency: "SOL" },
    Chain {
        level: "wallet-substrate",
        title: "Substrate wallet",
        attribute: "substrate_wallet_address",
        currency: "DOT",
    },
];

pub(super) fn chain(level: &str) -> Option<&'static Chain> {
    CHAINS.iter().find(|chain| chain.level == level)
}

pub(super) fn details_scope(level: &str) -> String {
    format!("verification.{level}.details:read")
}

/// The level or add-on whose status or details `scope` reads.
pub(super) fn level_of(scope: &str) -> Option<&str> {
    let level = scope.strip_prefix("verification.")?.strip_suffix(":read")?;
    Some(level.strip_suffix(".details").unwrap_or(level))
}

pub(super) fn definitions() -> BTreeMap<String, ScopeDefinition> {
    let of_kind = |kind, definition| ScopeDefinition { user_kind: Some(kind), ..definition };
    let plain = [
        (UID, sharing("Your user ID", &[])),
        (EMAIL[0], sharing("Your contact email address", &["email"])),
        (EMAIL[1], sharing("Your email address", &["email"])),
        (FULL_NAME, of_kind(UserKind::Person, sharing("Your full name", &["full_name"]))),
        (COMPANY_NAME, of_kind(UserKind::Institution, sharing("Your company's name", &["company_name"]))),
    ];
    let checks = CHECKS.into_iter().flat_map(|(level, title, attributes)| status_and_details(level, title, attributes));
    let wallets = CHAINS.iter().flat_map(|chain| status_and_details(chain.level, chain.title, &[chain.attribute]));
    plain.into_iter().map(|(name, definition)| (name.to_owned(), definition)).chain(checks).chain(wallets).collect()
}

fn status_and_details(level: &str, title: &str, attributes: &[&str]) -> [(String, ScopeDefinition); 2] {
    let verification = Some(Verification { name: level.to_owned(), details_scope: details_scope(level) });
    let status = ScopeDefinition { verification, ..sharing(&format!("The result of your {title} check"), &[]) };
    let of_company = COMPANY_DETAILS.iter().filter(|(of_level, _)| *of_level == level).flat_map(|(_, names)| *names);
    let details = ScopeDefinition {
        institution_attributes: of_company.map(|name| (*name).to_owned()).collect(),
        ..sharing(&format!("The details of your {title} check"), attributes)
    };
    [(format!("verification.{level}:read"), status), (details_scope(level), details)]
}

fn sharing(description: &str, attributes: &[&str]) -> ScopeDefinition {
    ScopeDefinition {
        description: Some(description.to_owned()),
        attributes: attributes.iter().map(|name| (*name).to_owned()).collect(),
        ..ScopeDefinition::default()
    }
}
