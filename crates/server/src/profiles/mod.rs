//! Profiles. Each is a preset of ordinary client settings, plus one system's routes and wire shapes.
//! Nothing outside this folder asks which one a client has.

mod cardsavr;
mod fractal;
mod metamask;
mod omc;
mod zaikio;

use axum::Router;
use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{Client, ClientSettings};
use tokenwheel_core::token::AccessClaims;
use tokenwheel_core::user::UserKind;

pub(crate) use self::cardsavr::{is_agent, seal_integrator_key, seal_password_key};
use crate::app::App;
use crate::oauth::Tokens;

static ALL: [&Profile; 6] =
    [&STANDARD, &metamask::PROFILE, &omc::PROFILE, &cardsavr::PROFILE, &fractal::PROFILE, &zaikio::PROFILE];

const STANDARD: Profile = Profile {
    name: "standard",
    preset: ClientSettings::default,
    has_integrator_key: false,
    check: |_| Ok(()),
    routes: |_| Router::new(),
    shape_tokens: |_, _| {},
    shape_error: |_| {},
    prefill_parameter: |_| None,
};

pub(crate) struct Profile {
    pub(crate) name: &'static str,
    preset: fn() -> ClientSettings,
    /// Its clients sign and encrypt with their secret, so the server must be able to read it back.
    pub(crate) has_integrator_key: bool,
    /// Refuses settings that would break what the profile promises.
    pub(crate) check: fn(&ClientSettings) -> Result<(), Invalid>,
    routes: fn(&App) -> Router<App>,
    pub(crate) shape_tokens: fn(&mut Tokens, &Issued<'_>),
    /// Changes the body of an error from the token endpoint.
    pub(crate) shape_error: fn(&mut Value),
    /// The parameter of an authorization request that suggests a value for this user attribute.
    pub(crate) prefill_parameter: fn(&str) -> Option<&'static str>,
}

/// What a token response is about.
pub(crate) struct Issued<'a> {
    pub(crate) client: &'a Client,
    pub(crate) claims: &'a AccessClaims,
    /// `None` for a client that acts on its own behalf.
    pub(crate) user: Option<UserKind>,
}

impl Profile {
    pub(crate) fn standard() -> &'static Self {
        &STANDARD
    }

    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        ALL.into_iter().map(|profile| profile.name)
    }

    pub(crate) fn named(name: &str) -> Result<&'static Self, Invalid> {
        let names = || ALL.map(|profile| profile.name).join(", ");
        ALL.into_iter()
            .find(|profile| profile.name == name)
            .ok_or_else(|| Invalid(format!("profile must be one of {}", names())))
    }

    pub(crate) fn of(client: &Client) -> &'static Self {
        Self::named(&client.settings.profile).unwrap_or(&STANDARD)
    }

    /// For a request that names no client and whose token leads to none. Wallets send those.
    pub(crate) fn of_unnamed_client() -> &'static Self {
        &metamask::PROFILE
    }

    pub(crate) fn serves(&self, client: &Client) -> bool {
        client.settings.profile == self.name
    }

    /// The settings that a new client starts from.
    pub(crate) fn preset(&self) -> ClientSettings {
        ClientSettings { profile: self.name.to_owned(), ..(self.preset)() }
    }
}

pub(crate) fn routes(app: &App) -> Router<App> {
    ALL.into_iter().fold(Router::new(), |all, profile| all.merge((profile.routes)(app)))
}
