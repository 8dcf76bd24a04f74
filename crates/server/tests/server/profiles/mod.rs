//! The five systems' profiles, over real HTTP.

mod attributes;
mod attributes_app;
mod cardsavr_agents;
mod cardsavr_cardholders;
mod cardsavr_front_ends;
mod cardsavr_returning;
mod cardsavr_sdk;
mod fractal;
mod fractal_explorer;
mod fractal_tokens;
mod fractal_users_me;
mod handoff;
mod isolation;
mod metamask;
mod metamask_account;
mod omc;
mod references;
mod zaikio;
mod zaikio_api;
mod zaikio_bearers;
mod zaikio_hub;

use reqwest::{Method, RequestBuilder};
use tokenwheel_testkit::TestServer;

/// A refresh that names no client.
fn bare_refresh(server: &TestServer, path: &str, token: &str) -> RequestBuilder {
    server.request(Method::POST, path).form(&[("grant_type", "refresh_token"), ("refresh_token", token)])
}
