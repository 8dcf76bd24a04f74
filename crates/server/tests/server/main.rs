//! The whole server, over real HTTP. It is one binary because each one links the server anew.

#![allow(clippy::unwrap_used, clippy::panic, reason = "here a panic is a failed test")]

mod account;
mod api;
mod console;
mod flows;
mod keys;
mod mcp;
mod pages;
mod profiles;
