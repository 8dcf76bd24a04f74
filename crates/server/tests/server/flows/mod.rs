//! Upstream providers, the device flow and logout, over real HTTP on both stores.

mod device;
mod linking;
mod logout;
mod provider;
mod site;
mod upstream;
