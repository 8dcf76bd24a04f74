//! A session: one authorization and every token that descends from it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Invalid;
use crate::attempt::AttemptLog;
use crate::audience::Audience;
use crate::branch::Branches;
use crate::caller::Caller;
use crate::client::{Client, ClientSettings, GrantType};
use crate::id::SessionId;
use crate::keys::KeyId;
use crate::methods::Methods;
use crate::scope::ScopeSet;
use crate::time::Timestamp;
use crate::user::User;

/// One row, however often it refreshes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Session {
    pub id: SessionId,
    pub client_id: String,
    pub subject: String,
    /// What the user granted. A token holds the part of it that is still permitted.
    pub scope: ScopeSet,
    pub purpose: Purpose,
    pub terms: Terms,
    /// The first generation that `terms.key` binds. Earlier tokens were issued without it.
    pub bound_from: u64,
    pub created_at: Timestamp,
    /// The generation of the refresh tokens that can move the session forward.
    pub generation: u64,
    /// The newest generation whose tokens the server has seen in use.
    pub seen_generation: u64,
    pub attempts: AttemptLog,
    pub branches: Branches,
    /// The key of that refresh token. `None` is the first key that the database had.
    pub token_key: Option<KeyId>,
    /// The same for the token that the last refresh presented, which the client still holds if the reply was lost.
    pub presented_key: Option<KeyId>,
    /// When the last new refresh token was issued.
    pub refreshed_at: Timestamp,
    pub idle_expires_at: Option<Timestamp>,
    pub max_expires_at: Option<Timestamp>,
    /// When the last access token issued so far expires.
    pub access_expires_at: Timestamp,
    /// The user's `permissions_version` when tokens were last issued.
    pub permissions_version: u64,
    pub revoked: Option<Ending>,
    pub counters: Counters,
}

/// What a login settled, besides who and which scopes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Terms {
    /// When the user last proved who they are, if that is known (OpenID Connect Core §2).
    pub authenticated_at: Option<Timestamp>,
    /// The thumbprint of the DPoP key that its refresh tokens are bound to (RFC 9449 §5).
    pub key: Option<String>,
    /// Limits its tokens to these of the client's audiences (RFC 8707). Empty is no limit.
    pub resources: Vec<String>,
    /// The client's `audiences` at the login. The store notes them only when the client gets another.
    pub audiences: Option<Vec<String>>,
    /// Lets the browser in which the user logged in show that it was that one.
    pub browser: Option<String>,
    /// Marks the sign-in at an upstream provider that it came from, so that a logout there can end it.
    pub upstream_login: Option<String>,
    /// `None` if it is not known how the user proved who they are.
    pub methods: Option<Methods>,
    /// The browser in which the user allowed it.
    pub caller: Option<Caller>,
}

impl Terms {
    /// The part of the client's audiences, `all`, that the session's tokens are for.
    pub fn audience(&self, all: Audience, client: &ClientSettings, issuer: &str) -> Audience {
        let at_login = self.audiences.as_ref().filter(|_| !client.sessions_gain_audiences);
        let kept = at_login.and_then(|names| all.clone().kept_of(names, issuer));
        // If all of those were replaced, the API has been renamed. Tokens for nothing would lock its users out.
        kept.unwrap_or(all).limited_to(&self.resources)
    }

    /// The first of `asked` that the login did not cover.
    pub fn first_resource_outside<'a>(&self, asked: &'a [String]) -> Option<&'a String> {
        asked.iter().find(|name| !self.resources.is_empty() && !self.resources.contains(name))
    }
}

/// What a session was made for, by whoever asked for it by hand. A login has none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Purpose {
    pub label: Option<String>,
    /// Limits its tokens to these of the user's accounts. It grants nothing: the API knows whose they are.
    pub accounts: Option<Vec<String>>,
}

impl Purpose {
    /// The limits keep an access token, which carries the accounts, small enough for a header.
    pub fn new(label: Option<String>, accounts: Option<Vec<String>>) -> Result<Self, Invalid> {
        if let Some(label) = &label {
            Invalid::check_text("label", label, 200)?;
        }
        if let Some(accounts) = &accounts {
            Invalid::unless(
                (1..=30).contains(&accounts.len()),
                "accounts must list 1 to 30 accounts, or be left out to mean all",
            )?;
            let allowed = |byte: u8| byte.is_ascii_graphic() && !b",\"\\".contains(&byte);
            Invalid::unless(
                accounts.iter().all(|account| (1..=100).contains(&account.len()) && account.bytes().all(allowed)),
                "an account is 1 to 100 printable ASCII characters with no space, comma, quote or backslash",
            )?;
        }
        Ok(Self { label, accounts })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Counters {
    pub refreshes: u64,
    pub retries: u64,
    pub reuses: u64,
    /// Events ever recorded. Only the latest [`EVENTS_KEPT`] are stored.
    pub events: u64,
}

pub const EVENTS_KEPT: u64 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ending {
    pub at: Timestamp,
    pub reason: EndReason,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema, strum::IntoStaticStr, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum EndReason {
    Idle,
    MaxAge,
    Reuse,
    CodeReuse,
    PermissionsChanged,
    Logout,
    User,
    PasswordChanged,
    Operator,
    KeyWithdrawn,
    UserDeleted,
    ClientDeleted,
    ProviderLogout,
}

impl EndReason {
    /// One sentence, for operators and for `error_description`.
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Idle => "The session expired because it was not refreshed within its idle lifetime.",
            Self::MaxAge => "The session expired because it reached its maximum lifetime.",
            Self::Reuse => "The session was revoked because a replaced refresh token was reused, which suggests theft.",
            Self::CodeReuse => "The session was revoked because its authorization code was used a second time.",
            Self::PermissionsChanged => "The session was revoked because the user's permissions changed.",
            Self::Logout => "The session was revoked because the app logged out.",
            Self::User => "The session was revoked by its user.",
            Self::PasswordChanged => "The session was revoked because the user's password was changed or reset.",
            Self::Operator => "The session was revoked by an operator.",
            Self::KeyWithdrawn => "The session was revoked because the key of its refresh token was withdrawn.",
            Self::UserDeleted => "The session was revoked because its user was deleted.",
            Self::ClientDeleted => "The session was revoked because its app was deleted.",
            Self::ProviderLogout => "The session was revoked because the user's upstream provider logged them out.",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Active,
    Expired,
    Revoked,
}

/// Something notable that happened to a session. Ordinary refreshes are only counted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub at: Timestamp,
    pub kind: EventKind,
    /// The generation of the refresh token involved.
    pub generation: u64,
    /// Whose request caused it.
    pub caller: Option<Caller>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::IntoStaticStr, strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum EventKind {
    Created,
    Retry,
    LateRetry,
    Reuse,
    StoreBehind,
    PermissionsChanged,
    Expired,
    Revoked,
}

impl EventKind {
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Created => "The user signed in.",
            Self::Retry => "A refresh was retried and got the same token again, so nobody was logged out.",
            Self::LateRetry => {
                "The replaced token came back after the grace, before its successor was used. It got another successor, so nobody was logged out."
            }
            Self::Reuse => "A replaced refresh token was presented with no right to retry, and was refused.",
            Self::StoreBehind => {
                "The app held a newer token than the database, which has lost commits; the session caught up."
            }
            Self::PermissionsChanged => {
                "The user's permissions had changed; the new token holds only what is still permitted."
            }
            Self::Expired => "The session expired.",
            Self::Revoked => "The session was revoked.",
        }
    }
}

impl Session {
    /// A session at generation 0, whose first access token is issued at `now`.
    pub fn start(client: &Client, user: &User, scope: ScopeSet, now: Timestamp) -> Self {
        let mut session = Self {
            id: SessionId::generate(now),
            client_id: client.id.clone(),
            subject: user.id.clone(),
            scope,
            purpose: Purpose::default(),
            terms: Terms::default(),
            bound_from: 0,
            created_at: now,
            generation: 0,
            seen_generation: 0,
            attempts: AttemptLog::default(),
            branches: Branches::default(),
            token_key: None,
            presented_key: None,
            refreshed_at: now,
            idle_expires_at: None,
            max_expires_at: None,
            access_expires_at: now,
            permissions_version: user.standing.permissions_version,
            revoked: None,
            counters: Counters::default(),
        };
        session.restart_idle_lifetime(&client.settings, now);
        session.note_access_token(&client.settings, now);
        if !client.settings.allows(GrantType::RefreshToken) {
            session.idle_expires_at = Some(session.access_expires_at);
        }
        session
    }

    /// What ended the session first, if anything has by `now`.
    pub fn ending(&self, now: Timestamp) -> Option<Ending> {
        let expiries = [(self.max_expires_at, EndReason::MaxAge), (self.idle_expires_at, EndReason::Idle)]
            .into_iter()
            .filter_map(|(at, reason)| Some(Ending { at: at.filter(|at| *at <= now)?, reason }));
        // A revocation counts whatever the time: the node that made it may have a faster clock.
        expiries.chain(self.revoked).min_by_key(|ending| ending.at)
    }

    pub fn status(&self, now: Timestamp) -> Status {
        match self.ending(now).map(|ending| ending.reason) {
            None => Status::Active,
            Some(EndReason::Idle | EndReason::MaxAge) => Status::Expired,
            Some(_) => Status::Revoked,
        }
    }

    /// The key without which the refresh token of `generation` can do nothing.
    pub fn key_for(&self, generation: u64) -> Option<&str> {
        self.terms.key.as_deref().filter(|_| generation >= self.bound_from)
    }

    /// When the refresh token expires if it is not used.
    pub fn expires_at(&self) -> Option<Timestamp> {
        self.idle_expires_at.into_iter().chain(self.max_expires_at).min()
    }

    /// The expiry of an access token issued at `now`. None outlives the session's maximum age.
    pub fn access_expiry(&self, client: &ClientSettings, now: Timestamp) -> Timestamp {
        let expiry = client.access_expiry(now);
        self.max_expires_at.map_or(expiry, |limit| expiry.min(limit))
    }

    /// The stored `events` between the login and the end, which the row itself records.
    pub fn timeline(&self, events: Vec<Event>, now: Timestamp) -> Vec<Event> {
        let created =
            Event { at: self.created_at, kind: EventKind::Created, generation: 0, caller: self.terms.caller.clone() };
        let kind = if self.status(now) == Status::Expired { EventKind::Expired } else { EventKind::Revoked };
        let ended =
            self.ending(now).map(|ending| Event { at: ending.at, kind, generation: self.generation, caller: None });
        [created].into_iter().chain(events).chain(ended).collect()
    }

    pub(crate) fn restart_idle_lifetime(&mut self, client: &ClientSettings, now: Timestamp) {
        self.refreshed_at = now;
        self.idle_expires_at = client.refresh_idle_ttl.map(|ttl| now.plus_seconds(ttl));
        self.max_expires_at = client.refresh_max_ttl.map(|ttl| self.created_at.plus_seconds(ttl));
    }

    pub(crate) fn note_access_token(&mut self, client: &ClientSettings, now: Timestamp) {
        self.access_expires_at = self.access_expires_at.max(self.access_expiry(client, now));
    }
}
