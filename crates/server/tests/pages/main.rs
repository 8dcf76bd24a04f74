//! What browsers see, and the code grant that it leads to, over real HTTP on both stores.

#![allow(clippy::unwrap_used, reason = "here a panic is a failed test")]

mod code_grant;
mod site;
