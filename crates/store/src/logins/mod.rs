//! What signing in needs: tickets, limits on guessing, second factors and upstream providers.

pub(crate) mod identities;
pub(crate) mod providers;
pub(crate) mod throttles;
pub(crate) mod tickets;
pub(crate) mod totp;
