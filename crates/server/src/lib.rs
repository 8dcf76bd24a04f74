//! Tokenwheel's HTTP server: listeners, admission, the route table and background jobs.
//!
//! A request goes one way: parse, authenticate the client, one store operation, sign, answer.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod admission;
mod certificate;
mod connection;
mod health;
mod jobs;
mod listener;
mod routes;
mod server;

pub use tokenwheel_service::http::RequestId;
pub use tokenwheel_service::mail::{Sender, SmtpServer};
pub use tokenwheel_service::settings::{Config, Settings, TlsFiles};
pub use tokenwheel_service::{Clock, Issuer, Problem, SystemClock};

pub use crate::server::{Server, StartError, check_settings};
