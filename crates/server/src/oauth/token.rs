//! The token endpoint (RFC 6749 §3.2).

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use strum::VariantNames;
use tokenwheel_core::client::GrantType;

use super::error::{ErrorCode, OAuthError};
use super::grants::{authorization_code, client_credentials, refresh_token};
use super::request::OAuthRequest;
use super::tokens::Tokens;
use crate::app::App;
use crate::http::uncached_json;
use crate::metrics::Outcome;

/// A request that cannot be read is counted too: that is where a database that is down shows first.
pub(super) async fn token(
    State(app): State<App>,
    request: Result<OAuthRequest, OAuthError>,
) -> Result<Response, OAuthError> {
    let tokens = async { grant(&request?).await }.await.inspect_err(|error| {
        let ours = error.status.is_server_error();
        app.metrics.count(if ours { Outcome::Unavailable } else { Outcome::Refused });
    })?;
    Ok(uncached_json(StatusCode::OK, &tokens))
}

async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    match request.required("grant_type")?.parse() {
        Ok(GrantType::RefreshToken) => refresh_token::grant(request).await,
        Ok(GrantType::ClientCredentials) => client_credentials::grant(request).await,
        Ok(GrantType::AuthorizationCode) => Box::pin(authorization_code::grant(request)).await,
        Err(_) => Err(ErrorCode::UnsupportedGrantType
            .because(format!("grant_type must be one of {}", GrantType::VARIANTS.join(", ")))),
    }
}
