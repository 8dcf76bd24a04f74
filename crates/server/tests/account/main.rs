//! Users' own accounts, the first operator and branding, over real HTTP on both stores.

#![allow(clippy::unwrap_used, reason = "here a panic is a failed test")]

mod access;
mod branding;
mod passwords;
mod setup;
mod totp;
mod visitor;
