//! Token exchange (RFC 8693): who may exchange which token, and how much of it they get.
//!
//! `source` is the subject token, and `client` is the one that asks. [`AccessClaims::exchanged`] makes the new token.

use crate::Invalid;
use crate::client::{Client, ClientSettings, Rotation};
use crate::scope::{ScopeRules, ScopeSet};
use crate::token::AccessClaims;
use crate::user::{Standing, UserKind};

/// `source_needs_app_key` is the `require_app_key` of the source's client, which an exchange must not shed.
pub fn check_client(client: &Client, source: &AccessClaims, source_needs_app_key: bool) -> Result<(), Invalid> {
    Invalid::unless(
        source.client_id == client.id || client.settings.exchange_from.contains(&source.client_id),
        "the subject_token's client is not in this client's exchange_from",
    )?;
    Invalid::unless(
        !source_needs_app_key || client.settings.require_app_key,
        "the subject_token's client has require_app_key, so this one needs it too",
    )
}

/// `proof_key` is the thumbprint of the key that signed the request's DPoP proof (RFC 9449 §6.1).
pub fn check_key_binding(source: &AccessClaims, proof_key: Option<&str>) -> Result<(), Invalid> {
    Invalid::unless(
        source.cnf.as_ref().is_none_or(|bound| proof_key == Some(&bound.jkt)),
        "the subject_token needs a DPoP proof by the key that it is bound to",
    )
}

/// The client that got the first token of a chain of exchanges.
pub fn first_client_id(source: &AccessClaims) -> &str {
    source.sources.first().map_or(&source.client_id, |first| &first.client_id)
}

/// Under `until-used` a token dies when its successor is used. The feed does not say so, so a JWT
/// would outlive it. `first_client` is the one that [`first_client_id`] names.
pub fn must_be_opaque(source: &AccessClaims, first_client: &ClientSettings) -> bool {
    source.sid.is_some() && first_client.rotation == Rotation::UntilUsed
}

/// The new token's scope, given the request's `scope` parameter. The client's default and added
/// scopes play no part: they could widen the token.
pub fn narrowed_scope(
    rules: &ScopeRules,
    client: &ClientSettings,
    source: &AccessClaims,
    source_client: &ClientSettings,
    user: Option<&Standing>,
    asked: Option<&str>,
) -> Result<ScopeSet, Invalid> {
    // So could its `scope_defaults`: the user agreed to what a scope shares with the source's client.
    let shares_no_more = |name: &str| {
        let ours = rules.meaning(name, client);
        let theirs = rules.meaning(name, source_client);
        let kind = user.map_or(UserKind::Person, |user| user.kind);
        ours.attributes(kind).iter().all(|attribute| theirs.attributes(kind).contains(attribute))
            && (ours.verification.is_none() || ours.verification == theirs.verification)
    };
    let most = rules
        .permitted(&ScopeSet::from_stored(source.scope.clone()), client, user)
        .filter(|name| user.is_none() || shares_no_more(name));
    let Some(asked) = asked else { return Ok(most) };
    let asked = client.parse_scope(asked)?;
    match asked.first_outside(&most) {
        Some(name) => {
            Err(Invalid(format!("the subject_token lacks the scope '{name}', or this client may not hold it")))
        }
        None => Ok(asked),
    }
}
