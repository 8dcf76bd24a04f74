//! Users' own accounts, the first operator and branding, over real HTTP on both stores.

mod access;
mod branding;
mod passwords;
mod setup;
mod totp;
mod visitor;
