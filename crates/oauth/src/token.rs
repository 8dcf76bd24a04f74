//! The token endpoint (RFC 6749 §3.2).

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use strum::VariantNames;
use tokenwheel_core::client::GrantType;
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::metrics::Outcome;
use tokenwheel_service::profile::{Profile, STANDARD};
use tokenwheel_service::{App, ErrorCode, OAuthError, Tokens};

use super::client_auth::names_a_client;
use super::grants::{authorization_code, client_credentials, device_code, handoff, refresh_token, token_exchange};
use super::request::OAuthRequest;

pub(super) async fn token(State(app): State<App>, request: Result<OAuthRequest, OAuthError>) -> Response {
    answer(&app, request, None).await.unwrap_or_else(TokenFailure::into_response)
}

/// An error, and the profile in whose shape the caller expects it.
pub struct TokenFailure {
    pub error: OAuthError,
    pub(super) profile: &'static Profile,
}

impl IntoResponse for TokenFailure {
    fn into_response(self) -> Response {
        let mut body = self.error.body();
        (self.profile.shape_error)(&mut body, &self.error);
        self.error.respond_with(&body)
    }
}

/// The token endpoint, for other crates. With `route_of`, only that profile's clients are served.
pub fn answer_token_request<'a>(
    app: &'a App,
    request: Result<OAuthRequest, OAuthError>,
    route_of: Option<&'static Profile>,
) -> BoxFuture<'a, Result<Response, TokenFailure>> {
    Box::pin(answer(app, request, route_of))
}

/// A request that cannot be read is counted too: that is where a database that is down shows first.
async fn answer(
    app: &App,
    mut request: Result<OAuthRequest, OAuthError>,
    route_of: Option<&'static Profile>,
) -> Result<Response, TokenFailure> {
    let (error, profile) = match &mut request {
        // With the database down, nothing says whose request this is.
        Err(error) if error.status.is_server_error() => {
            (error.clone(), route_of.unwrap_or(app.profiles.of_unnamed_client))
        }
        Err(error) => (error.clone(), route_of.unwrap_or(&STANDARD)),
        Ok(request) => {
            (request.asks_for_tokens, request.route_of) = (true, route_of);
            match grant(request).await {
                Ok(tokens) => return Ok(uncached_json(StatusCode::OK, &tokens)),
                Err(error) => in_callers_shape(request, error),
            }
        }
    };
    app.metrics.count(if error.status.is_server_error() { Outcome::Unavailable } else { Outcome::Refused });
    Err(TokenFailure { error, profile })
}

fn in_callers_shape(request: &OAuthRequest, error: OAuthError) -> (OAuthError, &'static Profile) {
    match request.route_of.or_else(|| request.client.get().map(|client| request.app.profiles.of(client))) {
        Some(profile) => (error, profile),
        None if names_a_client(request) => (error, &STANDARD),
        None => (request.refuse_secret_in_url().err().unwrap_or(error), request.app.profiles.of_unnamed_client),
    }
}

async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    match request.required("grant_type")?.parse() {
        Ok(GrantType::RefreshToken) => refresh_token::grant(request).await,
        Ok(GrantType::ClientCredentials) => client_credentials::grant(request).await,
        Ok(GrantType::AuthorizationCode) => Box::pin(authorization_code::grant(request)).await,
        Ok(GrantType::Handoff) => Box::pin(handoff::grant(request)).await,
        Ok(GrantType::TokenExchange) => Box::pin(token_exchange::grant(request)).await,
        Ok(GrantType::DeviceCode) => Box::pin(device_code::grant(request)).await,
        Err(_) => Err(ErrorCode::UnsupportedGrantType
            .because(format!("grant_type must be one of {}", GrantType::VARIANTS.join(", ")))),
    }
}
