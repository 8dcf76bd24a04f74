//! What browsers see, and the grants that it leads to, over real HTTP on both stores.

mod authorize;
mod client_assertions;
mod cluster;
mod code_grant;
mod consent;
mod dpop;
mod fapi2;
mod host_login;
mod keys;
mod narrowing;
mod openid;
mod openid_scopes;
mod overload;
mod protection;
mod pushed_requests;
mod rfc9700;
mod safeguards;
mod sign_in;
mod sign_up;
pub mod site;
