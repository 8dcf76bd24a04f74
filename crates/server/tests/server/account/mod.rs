//! Users' own accounts, the first operator and branding, over real HTTP on both stores.

mod access;
mod branding;
mod callers;
mod mail;
pub mod mailbox;
mod passkeys;
mod passwords;
mod repeats;
mod security_key;
mod setup;
mod step_up;
mod totp;
mod visitor;
