//! What users' browsers see. The pages are rendered here, and only passkeys and the wallet button need JavaScript.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

pub mod account;
mod authorize;
mod home;
pub mod kit;
pub mod not_found;
pub mod sign_in;

use axum::Router;
use axum::routing::get;
use tokenwheel_service::App;
use tokenwheel_service::routes::Routes;

pub use crate::authorize::authorization_route;
use crate::kit::{ListenerAudience, as_pages};

pub fn routes(app: &App, audience: ListenerAudience) -> Routes {
    let for_apps = if audience == ListenerAudience::Operators { Router::new() } else { authorize::routes() };
    let routes = for_apps.route("/", get(home::show)).merge(sign_in::routes(audience)).merge(account::routes());
    as_pages(routes.merge(kit::asset_routes()), app, audience)
}
