//! The real binary, run as an operator runs it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "here a panic is a failed test")]

mod admin;
mod connection;
mod crash;
mod first_start;
mod harness;
mod logs;
mod settings;
