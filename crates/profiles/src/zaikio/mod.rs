//! Zaikio Hub's token endpoint, and the part of its API that the vendor's libraries need.

mod api;
mod claims;
mod scopes;

use axum::Router;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::post;
use axum::routing::{MethodRouter, get};
use serde_json::json;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::AccessTokenFormat;
use tokenwheel_core::client::{
    ClientSettings, GrantType, OnPermissionChange, OnReuse, RedirectUriAtExchange, Rotation,
};
use tokenwheel_core::keys::SigningAlgorithm;
use tokenwheel_core::user::UserKind;
use tokenwheel_oauth::answer_device_request;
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
            !settings.profile_claims
                || settings.access_token_format == AccessTokenFormat::Jwt
                    && settings.access_token_alg == SigningAlgorithm::Rs256,
            "Zaikio's verifier takes only RS256, so profile_claims needs access_token_format jwt and access_token_alg RS256",
        )?;
        Invalid::unless(
            settings.allows(GrantType::RefreshToken) || !settings.allows(GrantType::AuthorizationCode),
            "under the zaikio profile a user's access token comes with a refresh token, so grant_types needs refresh_token",
        )
    },

    shape_tokens,
    shape_error: scopes::name_fault,
    respell_claims: Some(claims::respell),
    read_bearer: Some(scopes::read_bearer),
    response_type_optional: true,
    ..STANDARD
};

pub(crate) fn routes() -> Routes {
    let using_tokens = route("/api/v1/jwt_public_keys", get(api::public_keys))
        .merge(route("/api/v1/person", get(api::person)))
        .merge(route("/api/v1/organization", get(api::organization)));
    let others = route("/oauth/device_authorizations/authorize", post(authorize_device))
        .merge(route("/api/v1/revoked_access_tokens", get(api::revoked_tokens).post(api::log_out)));
    Routes::for_programs(Traffic::IssuesTokens, route("/oauth/access_token", post(access_token)))
        .merge(Routes::for_programs(Traffic::UsesTokens, using_tokens))
        .merge(Routes::for_programs(Traffic::Others, others))
}

/// The Hub takes each path with or without `.json`.
fn route(path: &str, handler: MethodRouter<App>) -> Router<App> {
    Router::new().route(path, handler.clone()).route(&format!("{path}.json"), handler)
}

async fn access_token(State(app): State<App>, request: Result<OAuthRequest, OAuthError>) -> impl IntoResponse {
    // The vendor's browser demo sends its code with no `grant_type`.
    let request = request.map(|mut request| {
        if request.params.get("code").is_some() {
            request.params.default_to("grant_type", "authorization_code");
        }
        request
    });
    answer_token_request(&app, request, Some(&PROFILE)).await
}

async fn authorize_device(request: Result<OAuthRequest, OAuthError>) -> impl IntoResponse {
    answer_device_request(request, &PROFILE).await
}

fn shape_tokens(tokens: &mut Tokens, issued: &Issued<'_>) {
    let settings = &issued.client.settings;
    let bearer_type = if issued.user == Some(UserKind::Person) { "Person" } else { "Organization" };

    tokens.token_type = "bearer";
    tokens.scope = tokens.scope.replace(' ', ",");
    tokens.extra.insert("bearer".to_owned(), json!({"id": issued.claims.sub, "type": bearer_type}));
    tokens.extra.insert("audiences".to_owned(), claims::name_first(&settings.name, &settings.audiences));
}
