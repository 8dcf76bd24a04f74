//! Profiles. Each is a preset of ordinary client settings, plus one system's routes and wire shapes. The other
//! crates reach them through the hooks in [`tokenwheel_service::profile`], and never ask which one a client has.
//!
//! This crate is internal to Tokenwheel. Its interface can change in any release.

mod cardsavr;
mod fapi2;
mod fractal;
mod metamask;
mod omc;
mod user_token;
mod uuid;
mod zaikio;

use tokenwheel_service::App;
use tokenwheel_service::profile::{Profiles, STANDARD};
use tokenwheel_service::routes::Routes;

/// For the demo, which plays the vendor's SDK.
pub use crate::cardsavr::Key as CardSavrKey;

pub static PROFILES: Profiles = Profiles {
    all: &[
        &STANDARD,
        &metamask::PROFILE,
        &omc::PROFILE,
        &cardsavr::PROFILE,
        &fractal::PROFILE,
        &zaikio::PROFILE,
        &fapi2::PROFILE,
    ],
    // Wallets send a refresh token and nothing else.
    of_unnamed_client: &metamask::PROFILE,
    is_agent: cardsavr::is_agent,
    seal_password_key: cardsavr::seal_password_key,
    is_ephemeral: cardsavr::is_ephemeral,
};

pub fn routes(app: &App) -> Routes {
    cardsavr::routes().merge(fractal::routes(app)).merge(omc::routes()).merge(zaikio::routes())
}
