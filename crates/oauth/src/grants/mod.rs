//! One file for each `grant_type`.

pub(crate) mod authorization_code;
pub(crate) mod client_credentials;
pub(crate) mod device_code;
pub(crate) mod handoff;
pub(crate) mod refresh_token;
pub(crate) mod token_exchange;
