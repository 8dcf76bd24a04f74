//! The rotation rule. [`decide`] is the only place that judges a refresh token.

use crate::attempt::{AttemptHash, AttemptLog};
use crate::audience::Audience;
use crate::branch::Branch;
use crate::client::{Client, ClientSettings, OnPermissionChange, OnReuse, Rotation};
use crate::keys::KeyId;
use crate::scope::ScopeSet;
use crate::session::{EndReason, Ending, Event, EventKind, Session};
use crate::time::Timestamp;
use crate::user::Standing;

/// A refresh request whose token has a good MAC.
#[derive(Clone, Debug, Default)]
pub struct Presented {
    pub generation: u64,
    pub branch: Branch,
    pub attempt: Option<AttemptHash>,
    /// The narrower scope asked for, if any (RFC 6749 §6).
    pub scope: Option<ScopeSet>,
    /// The narrower audience asked for, if any (RFC 8707 §2.2).
    pub resources: Vec<String>,
    /// The thumbprint of the key that signed its DPoP proof.
    pub key: Option<String>,
    /// The audience of a client that lists none.
    pub issuer: String,
    /// The key that a new refresh token would get.
    pub token_key: Option<KeyId>,
    /// The branch that a sibling would get.
    pub sibling: Branch,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    /// Move to the generation after the presented one, or under `never` keep that one.
    Rotate,
    /// Answer a retry with the same successor as before.
    Repeat,
    /// Answer a late retry with a sibling of the successor.
    Recover,
    Refuse(Refusal),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    OtherClient,
    WrongKey,
    Ended(EndReason),
    UserDisabled,
    NotInAllowedGroups,
    ClientDisabled,
    PermissionsChanged,
    DelayedDuplicate,
    Reuse,
    ScopeNotGranted(String),
    ResourceNotGranted(String),
}

/// Judges one refresh. The first rule that matches wins. `user` is `None` if it no longer exists.
pub fn decide(
    session: &Session,
    client: &Client,
    user: Option<&Standing>,
    presented: &Presented,
    now: Timestamp,
) -> Decision {
    judge(session, client, user, presented, now).unwrap_or_else(Decision::Refuse)
}

fn judge(
    session: &Session,
    client: &Client,
    user: Option<&Standing>,
    presented: &Presented,
    now: Timestamp,
) -> Result<Decision, Refusal> {
    let policy = &client.settings;
    // RFC 6749 §6. This comes first so that another client cannot end the session by reuse.
    if session.client_id != client.id {
        return Err(Refusal::OtherClient);
    }
    // RFC 9449 §5. Nor can a thief who lacks the key.
    let holds_key = session.terms.key.is_none() || session.terms.key == presented.key;
    if !holds_key && session.key_for(presented.generation).is_some() {
        return Err(Refusal::WrongKey);
    }
    if let Some(ending) = session.ending(now) {
        return Err(Refusal::Ended(ending.reason));
    }
    let user = user.ok_or(Refusal::Ended(EndReason::UserDeleted))?;
    if user.disabled {
        return Err(Refusal::UserDisabled);
    }
    if policy.disabled {
        return Err(Refusal::ClientDisabled);
    }
    if !policy.admits(user) {
        return Err(Refusal::NotInAllowedGroups);
    }
    if policy.on_permission_change == OnPermissionChange::Deny
        && user.permissions_version != session.permissions_version
    {
        return Err(Refusal::PermissionsChanged);
    }

    let attempt = presented.attempt.filter(|_| policy.attempt_keys);
    let behind = session.generation.saturating_sub(presented.generation);
    let allowed = match behind {
        // The current token on any branch, or a newer one that the store has forgotten issuing.
        0 => Some(Decision::Rotate),
        // If somebody else bound the successor to their key, this is no retry.
        1 if holds_key => retry(session, policy, presented.branch, attempt, now),
        _ => None,
    };
    let decision = allowed.ok_or_else(|| {
        let is_duplicate = attempt.is_some() && attempt == session.attempts.rotated(behind);
        // RFC 9700 §4.14.2.
        if is_duplicate { Refusal::DelayedDuplicate } else { Refusal::Reuse }
    })?;

    // RFC 6749 §6 and RFC 8707 §2.2. Checked before anything changes, so that a mistake costs no token.
    if let Some(name) = session
        .terms
        .first_resource_outside(&presented.resources)
        .or_else(|| first_added_since(session, policy, presented))
    {
        return Err(Refusal::ResourceNotGranted(name.clone()));
    }
    match presented.scope.as_ref().and_then(|asked| asked.first_outside(&session.scope)) {
        Some(name) => Err(Refusal::ScopeNotGranted(name.to_owned())),
        None => Ok(decision),
    }
}

/// The first resource asked for that the client got only after the login.
fn first_added_since<'a>(session: &Session, client: &ClientSettings, presented: &'a Presented) -> Option<&'a String> {
    session.terms.audiences.as_ref()?;
    let granted = session.terms.audience(Audience::of_client(client, &presented.issuer), client, &presented.issuer);
    presented.resources.iter().find(|name| !granted.names().contains(name))
}

/// How to answer the parent of the current token, if it may be presented again.
fn retry(
    session: &Session,
    policy: &ClientSettings,
    branch: Branch,
    attempt: Option<AttemptHash>,
    now: Timestamp,
) -> Option<Decision> {
    let rotated_by = session.attempts.rotated(1).filter(|_| policy.attempt_keys);
    if attempt.is_some() || rotated_by.is_some() {
        return (attempt == rotated_by).then_some(Decision::Repeat);
    }
    // Two parties each received an answer.
    if branch != session.branches.used {
        return None;
    }
    let in_grace = policy.grace_seconds > 0 && now < session.refreshed_at.plus_seconds(policy.grace_seconds);
    let successor_unseen = session.seen_generation < session.generation;
    let rotation = match policy.rotation {
        // The parent keeps the rights that it had, and gains none by a change of policy.
        Rotation::Recoverable => session.branches.rotated_under,
        other => other,
    };
    let repeats = match rotation {
        Rotation::Recoverable if !in_grace => return Some(Decision::Recover),
        Rotation::Grace | Rotation::Recoverable => in_grace,
        Rotation::SingleUse => false,
        // A parent exists under `never` only if the policy changed, perhaps with a reply in flight.
        Rotation::Never => in_grace && successor_unseen,
        Rotation::UntilUsed => successor_unseen,
    };
    repeats.then_some(Decision::Repeat)
}

/// What [`refresh`] decided and did.
#[derive(Clone, Debug)]
pub struct Applied {
    pub decision: Decision,
    /// The session differs from what was stored, and must be saved before anyone is answered.
    pub changed: bool,
    /// To store with it. They are already counted in the session's `counters.events`.
    pub events: Vec<Event>,
}

/// Applies [`decide`] to the session. Unless it refuses, the answer holds the refresh token of
/// `session.generation` on its newest branch, and an access token issued at `now`.
pub fn refresh(
    session: &mut Session,
    client: &Client,
    user: Option<&Standing>,
    presented: &Presented,
    now: Timestamp,
) -> Applied {
    let policy = &client.settings;
    let decision = decide(session, client, user, presented, now);
    let mut kinds = Vec::new();
    match decision {
        Decision::Rotate => {
            if presented.generation > session.generation {
                kinds.push(EventKind::StoreBehind);
                session.attempts = AttemptLog::default();
            }
            advance(session, policy, presented, now);
        }
        Decision::Repeat => {
            kinds.push(EventKind::Retry);
            session.counters.retries += 1;
        }
        Decision::Recover => {
            kinds.push(EventKind::LateRetry);
            session.counters.retries += 1;
            session.branches.newest = presented.sibling;
            session.restart_idle_lifetime(policy, now);
        }
        Decision::Refuse(Refusal::Reuse) => {
            kinds.push(EventKind::Reuse);
            session.counters.reuses += 1;
            if policy.on_reuse == OnReuse::Revoke {
                session.revoked = Some(Ending { at: now, reason: EndReason::Reuse });
            }
        }
        Decision::Refuse(Refusal::PermissionsChanged) => {
            session.revoked = Some(Ending { at: now, reason: EndReason::PermissionsChanged });
        }
        Decision::Refuse(_) => return Applied { decision, changed: false, events: Vec::new() },
    }
    if let (Decision::Rotate | Decision::Repeat | Decision::Recover, Some(user)) = (&decision, user) {
        session.note_access_token(policy, now);
        if session.permissions_version != user.permissions_version {
            session.permissions_version = user.permissions_version;
            kinds.push(EventKind::PermissionsChanged);
        }
    }
    session.counters.events += kinds.len() as u64;
    let events =
        kinds.into_iter().map(|kind| Event { at: now, kind, generation: presented.generation, caller: None }).collect();
    Applied { decision, changed: true, events }
}

fn advance(session: &mut Session, policy: &ClientSettings, presented: &Presented, now: Timestamp) {
    session.generation = presented.generation;
    session.seen_generation = presented.generation;
    session.presented_key = session.token_key;
    session.counters.refreshes += 1;
    session.restart_idle_lifetime(policy, now);
    session.branches.rotated_under = policy.rotation;
    if policy.rotation == Rotation::Never {
        session.branches.newest = presented.branch;
    } else {
        (session.branches.used, session.branches.newest) = (presented.branch, Branch::FIRST);
        session.generation = presented.generation.saturating_add(1);
        session.token_key = presented.token_key;
        session.attempts.push(presented.attempt.filter(|_| policy.attempt_keys));
        // RFC 9449 §5. A confidential client's tokens are bound to its credentials instead.
        if policy.is_public() && session.terms.key.is_none() && presented.key.is_some() {
            session.terms.key.clone_from(&presented.key);
            session.bound_from = session.generation;
        }
    }
}
