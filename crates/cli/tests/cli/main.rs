//! The real binary, run as an operator runs it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "here a panic is a failed test")]

mod account;
mod admin;
mod call;
mod client;
mod client_habits;
mod client_network;
mod client_vault;
mod configuration;
mod connection;
mod crash;
mod demo;
mod first_start;
mod flag_values;
mod formats;
mod harness;
mod import;
mod import_files;
mod import_lookups;
mod logs;
mod maintenance;
mod removals;
mod secrets;
mod settings;
mod user_security;
