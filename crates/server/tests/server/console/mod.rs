//! The console, over real HTTP.

mod access;
mod apps;
mod audit;
mod dashboard;
pub mod desk;
mod forms;
mod markup;
mod rules;
mod sessions;
mod user_security;
mod users;
