//! What browsers see, and the code grant that it leads to, over real HTTP on both stores.

#![allow(clippy::unwrap_used, reason = "here a panic is a failed test")]

mod authorize;
mod code_grant;
mod consent;
mod host_login;
mod protection;
mod sign_in;
mod sign_up;
mod site;
