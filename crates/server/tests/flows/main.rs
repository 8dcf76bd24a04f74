//! Upstream providers, the device flow and logout, over real HTTP on both stores.

#![allow(clippy::unwrap_used, clippy::panic, reason = "here a panic is a failed test")]

mod device;
mod linking;
mod logout;
mod provider;
mod site;
mod upstream;
