//! One file for each `grant_type`.

pub(super) mod authorization_code;
pub(super) mod client_credentials;
pub(super) mod device_code;
pub(super) mod handoff;
pub(super) mod refresh_token;
pub(super) mod token_exchange;
