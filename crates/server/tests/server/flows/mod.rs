//! Upstream providers, the device flow and logout, over real HTTP on both stores.

mod back_channel;
mod device;
mod field_cases;
mod groups;
mod imported_passwords;
mod linking;
mod logout;
mod provider;
pub mod site;
mod upstream;
mod upstream_logout;
mod upstream_vendors;
