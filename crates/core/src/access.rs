//! Whether a genuine token still works.

use crate::client::{Client, Rotation};
use crate::rotation::{Decision, Presented, decide};
use crate::scope::{ScopeRules, ScopeSet};
use crate::session::Session;
use crate::time::Timestamp;
use crate::token::AccessClaims;
use crate::user::Standing;

/// Why a token that this server issued no longer works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inactive {
    Expired,
    Revoked,
}

/// What the store knows about an access token.
#[derive(Clone, Debug, Default)]
pub struct TokenState {
    pub session: Option<Session>,
    pub user: Option<Standing>,
    /// This one token was revoked, whatever became of its session.
    pub revoked: bool,
}

/// The scopes that an access token carries today, which can be fewer than it was issued with.
pub fn check(
    claims: &AccessClaims,
    client: &Client,
    state: &TokenState,
    rules: &ScopeRules,
    now: Timestamp,
) -> Result<ScopeSet, Inactive> {
    // RFC 7519 §4.1.4: not on or after `exp`.
    if now.seconds() >= claims.exp {
        return Err(Inactive::Expired);
    }
    // The maximum age may have been lowered since the token was issued.
    if state.session.as_ref().and_then(|session| session.max_expires_at).is_some_and(|limit| now >= limit) {
        return Err(Inactive::Expired);
    }
    let policy = &client.settings;
    let alive = match (claims.sid, &state.session, &state.user) {
        _ if claims.epoch.is_some_and(|epoch| epoch != client.epoch) => false,
        (None, ..) => claims.epoch.is_some(),
        (Some(_), Some(session), Some(user)) => {
            let superseded = is_until_used(session, client) && claims.generation < Some(session.seen_generation);
            session.revoked.is_none() && !user.disabled && policy.admits(user) && !superseded
        }
        _ => false,
    };
    if !alive || state.revoked || policy.disabled {
        return Err(Inactive::Revoked);
    }
    Ok(rules.permitted(&ScopeSet::from_stored(claims.scope.clone()), policy, state.user.as_ref()))
}

/// Whether this refresh token would move its session forward. A replaced one is not active,
/// even while it may be retried.
pub fn refresh_token_is_active(
    generation: u64,
    session: &Session,
    client: &Client,
    user: &Standing,
    now: Timestamp,
) -> bool {
    let presented = Presented { generation, ..Presented::default() };
    decide(session, client, Some(user), &presented, now) == Decision::Rotate
}

/// Whether seeing a token of `generation` is news that must be saved before it is honoured.
pub fn first_use(generation: u64, session: &Session, client: &Client) -> bool {
    is_until_used(session, client) && generation.min(session.generation) > session.seen_generation
}

/// A client that exchanged another's token has no say in how that one's session rotates.
fn is_until_used(session: &Session, client: &Client) -> bool {
    client.settings.rotation == Rotation::UntilUsed && session.client_id == client.id
}
