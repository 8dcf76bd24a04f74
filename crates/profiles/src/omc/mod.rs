//! BMW's mobile client: `/token_refresh`, where a 401 means "log out" and nothing else does.

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::{ClientSettings, ClientType, Rotation};
use tokenwheel_oauth::{OAuthRequest, answer_token_request, check_app_key};
use tokenwheel_service::profile::{Profile, STANDARD};
use tokenwheel_service::routes::{Routes, Traffic};
use tokenwheel_service::{App, OAuthError};

const ROUTE: &str = "/token_refresh";

pub(super) static PROFILE: Profile = Profile {
    name: "omc",
    defaults: || ClientSettings {
        client_type: ClientType::Public,
        require_app_key: true,
        forbid_never_issued_tokens: true,
        client_id_optional: true,
        // Its apps wipe themselves at a 401, and send no attempt keys.
        rotation: Rotation::Recoverable,
        ..ClientSettings::default()
    },
    check: |settings| Invalid::unless(settings.require_app_key, "require_app_key is always true under the omc profile"),
    // The metadata can name only one token endpoint, and an app that logs in there must refresh here.
    shape_tokens: |tokens, issued| {
        if tokens.refresh_token.is_some() {
            let url = format!("{}{ROUTE}", issued.claims.iss.trim_end_matches('/'));
            tokens.extra.insert("tw_refresh_endpoint".to_owned(), url.into());
        }
    },
    ..STANDARD
};

pub(crate) fn routes() -> Routes {
    Routes::for_programs(Traffic::IssuesTokens, Router::new().route(ROUTE, post(token_refresh)))
}

async fn token_refresh(State(app): State<App>, request: Result<OAuthRequest, OAuthError>) -> Response {
    let request = request.and_then(|mut request| {
        // The key comes first, so that a caller without one learns nothing about a token.
        check_app_key(&app, &request.catalog, &request.headers, None)?;
        request.params.default_to("grant_type", "refresh_token");
        Ok(request)
    });
    let is_refresh = request.as_ref().is_ok_and(|request| request.params.get("grant_type") == Some("refresh_token"));
    answer_token_request(&app, request, Some(&PROFILE)).await.unwrap_or_else(|mut failure| {
        let error = &mut failure.error;
        if is_refresh && error.token_is_dead {
            error.status = StatusCode::UNAUTHORIZED;
        } else if error.status == StatusCode::UNAUTHORIZED {
            // RFC 6749 §5.2 allows 400 for `invalid_client` too.
            error.status = StatusCode::BAD_REQUEST;
        }
        failure.into_response()
    })
}
