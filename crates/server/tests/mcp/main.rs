//! Clients that introduce themselves, over real HTTP on both stores.

#![allow(clippy::unwrap_used, reason = "here a panic is a failed test")]

mod document_host;
mod documents;
mod dynamic;
mod limits;
mod site;
mod strangers;
