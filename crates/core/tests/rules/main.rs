//! The rotation rule and the token formats, checked against their specification.

#![allow(clippy::unwrap_used, clippy::panic, reason = "here a panic is a failed test")]

mod model;
mod rotation;
mod tokens;

use tokenwheel_core::attempt::AttemptHash;
use tokenwheel_core::client::{Client, ClientSettings, Rotation};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::Session;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;

const POLICIES: [Rotation; 4] = [Rotation::Never, Rotation::SingleUse, Rotation::Grace, Rotation::UntilUsed];

/// Seconds after the login.
fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

fn client(settings: ClientSettings) -> Client {
    Client::new("app".into(), settings, None, at(0))
}

fn login(client: &Client) -> Session {
    Session::start(client, &User::new("ann".into(), at(0)), ScopeSet::parse("read").unwrap(), at(0))
}

fn key(number: u8) -> AttemptHash {
    AttemptHash::of(&[number; 16]).unwrap()
}
