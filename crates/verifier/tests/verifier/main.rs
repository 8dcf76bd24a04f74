//! The verifier, the revocation feed and `/oauth/check`, over real HTTP.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "here a panic is a failed test")]

mod algorithms;
mod app_keys;
mod check;
mod dpop;
mod exchange;
mod feed;
mod foreign;
mod layer;
mod max_age;
mod mock;
mod omc;
mod outages;
mod resource;
mod step_up;
mod tokens;
mod world;
