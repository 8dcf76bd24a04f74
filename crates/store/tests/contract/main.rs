//! What the store promises, checked on both databases.

#![allow(clippy::unwrap_used, clippy::panic, reason = "here a panic is a failed test")]

mod catalog;
mod checkpoints;
mod errors;
mod fixture;
mod opening;
mod races;
mod sessions;
mod sweep;
mod tickets;
mod users;
