//! `tokenwheel demo`: a throw-away server, the client and the verifier play each system's story on loopback.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod actors;
mod browser;
mod clock;
mod network;
mod samples;
mod stage;
mod stories;
mod transcript;

pub use crate::stage::Stage;
pub use crate::stories::System;
