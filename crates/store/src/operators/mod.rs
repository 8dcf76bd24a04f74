//! What operators use: their roles and tokens, imports, the audit log, activity counts and webhooks.

pub(crate) mod activity;
pub(crate) mod admin_tokens;
pub(crate) mod audit;
pub(crate) mod import;
pub(crate) mod roles;
pub(crate) mod setup;
pub(crate) mod webhooks;
