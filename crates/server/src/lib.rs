//! Tokenwheel's HTTP server.
//!
//! A request goes one way: parse, authenticate the client, one store operation, sign, answer.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod admin;
mod app;
mod check;
mod clock;
mod config;
mod device;
mod fetch;
mod handoff;
mod health;
mod http;
mod issuer;
mod key_rotation;
mod metrics;
mod oauth;
mod pages;
mod passwords;
mod profiles;
mod registration;
mod server;
mod sweeper;
mod upstream;
mod webhooks;

pub use crate::clock::{Clock, SystemClock};
pub use crate::config::{Config, Settings, TlsFiles};
pub use crate::http::RequestId;
pub use crate::issuer::Issuer;
pub use crate::server::{Server, StartError};
