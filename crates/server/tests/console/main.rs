//! The console, over real HTTP.

#![allow(clippy::unwrap_used, reason = "here a panic is a failed test")]

mod access;
mod dashboard;
mod desk;
mod forms;
mod markup;
mod rules;
mod sessions;
