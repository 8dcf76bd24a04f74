//! Scopes that say whom a token is for: `Org.`, `Per.`, `Org/<id>.` or `Per/<id>.`, then the scope's name.

use serde_json::{Value, json};
use tokenwheel_core::bearer::{Bearer, BearerFault};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::user::UserKind;
use tokenwheel_core::{Invalid, openid};
use tokenwheel_service::{ErrorCode, OAuthError};

/// If no scope has a prefix, there is no bearer: the tokens are for whoever signs in, or for the client itself.
pub(super) fn read_bearer(asked: &str, client: &ClientSettings) -> Result<(Option<Bearer>, String), BearerFault> {
    let (mut bearers, mut names) = (Vec::new(), Vec::new());
    let is_separator = |c: char| c.is_ascii_whitespace() || c == ',' && client.comma_separated_scopes;
    for scope in asked.split(is_separator).filter(|scope| !scope.is_empty()) {
        // A name that the client lists is only a name, whatever it starts with.
        let (bearer, name) = if client.scopes.contains(scope) { (None, scope) } else { split(scope)? };
        if bearer.is_some() || !matches!(name, openid::SCOPE | openid::OFFLINE_ACCESS) {
            bearers.push(bearer);
        }
        names.push(name);
    }
    let Some(first) = bearers.iter().flatten().next() else { return Ok((None, asked.to_owned())) };
    // Beside a prefix, a scope without one is a person's.
    let any_person = Bearer { kind: UserKind::Person, id: None };
    let all = || bearers.iter().map(|bearer| bearer.as_ref().unwrap_or(&any_person));
    if all().any(|bearer| bearer.kind != first.kind) {
        return Err(BearerFault::MixedKinds);
    }
    if all().any(|bearer| bearer.id != first.id) {
        return Err(BearerFault::MixedIds);
    }
    Ok((Some(first.clone()), names.join(" ")))
}

fn split(scope: &str) -> Result<(Option<Bearer>, &str), BearerFault> {
    let (prefix, name) = scope.split_once('.').unwrap_or((scope, ""));
    let (kind, id) = prefix.split_once('/').map_or((prefix, None), |(kind, id)| (kind, Some(id)));
    let kind = match kind {
        "Org" => UserKind::Institution,
        "Per" => UserKind::Person,
        // `Per>Org` asks for a person's token on behalf of an organization.
        _ if kind.starts_with("Per>") => return Err(BearerFault::Malformed),
        _ => return Ok((None, scope)),
    };
    if name.is_empty() || id.is_some_and(|id| Invalid::check_id("id", id).is_err()) {
        return Err(BearerFault::Malformed);
    }
    Ok((Some(Bearer { kind, id: id.map(str::to_owned) }), name))
}

/// Adds the vendor's word for a fault in the scopes, which its client looks for in the body.
pub(super) fn name_fault(body: &mut Value, error: &OAuthError) {
    let word = match error.bearer_fault {
        Some(BearerFault::Malformed | BearerFault::NobodyNamed) => "malformed_scope",
        Some(BearerFault::MixedKinds) => "different_bearer_types",
        Some(BearerFault::MixedIds) => "different_bearer_ids",
        Some(BearerFault::PersonNamed) => "unpermitted_bearer_id",
        Some(BearerFault::NotConnected) => "bearer_does_not_exist",
        Some(BearerFault::NotGranted) => "ungranted_scope",
        None if error.code == ErrorCode::InvalidScope => "scope_is_not_included_in_desired_scopes",
        None => return,
    };
    body["errors"] = json!({"scopes": [word]});
}
