//! Zaikio Hub's token endpoint.

use axum::Router;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::post;
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{
    ClientSettings, GrantType, OnPermissionChange, OnReuse, RedirectUriAtExchange, Rotation,
};
use tokenwheel_core::user::UserKind;
use tokenwheel_oauth::{OAuthRequest, answer_token_request};
use tokenwheel_service::profile::{Issued, Profile, STANDARD};
use tokenwheel_service::routes::{Routes, Traffic};
use tokenwheel_service::{App, OAuthError, Tokens};

pub(super) static PROFILE: Profile = Profile {
    name: "zaikio",
    defaults: || ClientSettings {
        rotation: Rotation::SingleUse,
        attempt_keys: false,
        on_reuse: OnReuse::Refuse,
        on_permission_change: OnPermissionChange::Deny,
        access_token_ttl: 3600,
        refresh_idle_ttl: Some(7 * 24 * 60 * 60),
        require_basic_to_refresh: true,
        client_id_optional: true,
        comma_separated_scopes: true,
        redirect_uri_at_exchange: RedirectUriAtExchange::Optional,
        ..ClientSettings::default()
    },
    check: |settings| {
        Invalid::unless(
            settings.allows(GrantType::RefreshToken) || !settings.allows(GrantType::AuthorizationCode),
            "under the zaikio profile a user's access token comes with a refresh token, so grant_types needs refresh_token",
        )
    },

    shape_tokens,
    ..STANDARD
};

pub(crate) fn routes() -> Routes {
    let routes = Router::new().route("/oauth/access_token", post(access_token));
    Routes::for_programs(Traffic::IssuesTokens, routes.route("/oauth/access_token.json", post(access_token)))
}

async fn access_token(State(app): State<App>, request: Result<OAuthRequest, OAuthError>) -> impl IntoResponse {
    answer_token_request(&app, request, Some(&PROFILE)).await
}

fn shape_tokens(tokens: &mut Tokens, issued: &Issued<'_>) {
    let settings = &issued.client.settings;
    let bearer_type = if issued.user == Some(UserKind::Person) { "Person" } else { "Organization" };
    let others = settings.audiences.iter().filter(|audience| **audience != settings.name);
    let audiences: Vec<&String> = [&settings.name].into_iter().chain(others).collect();
    tokens.token_type = "bearer";
    tokens.scope = tokens.scope.replace(' ', ",");
    tokens.extra.insert("bearer".to_owned(), json!({"id": issued.claims.sub, "type": bearer_type}));
    tokens.extra.insert("audiences".to_owned(), json!(audiences));
}
