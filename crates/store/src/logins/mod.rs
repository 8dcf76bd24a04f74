//! What signing in needs: tickets, limits on guessing, second factors and upstream providers.

pub(crate) mod identities;
pub(crate) mod passkeys;
pub(crate) mod providers;
pub(crate) mod sign_ins;
pub(crate) mod throttles;
pub(crate) mod tickets;
pub(crate) mod totp;

/// Who changes a user's ways to sign in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangedBy {
    /// The admin API, which makes its own audit entries.
    Operator,
    /// The user, whose sign-in must still hold, and who must keep a way to sign in.
    Owner,
}
