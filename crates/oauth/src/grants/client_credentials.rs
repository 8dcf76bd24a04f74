//! The client credentials grant (RFC 6749 §4.4). It stores nothing.

use tokenwheel_core::client::GrantType;
use tokenwheel_service::metrics::Outcome;
use tokenwheel_service::{ErrorCode, OAuthError, Tokens};

use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, .. } = request;
    let client = authenticate(request).await?;
    check_enabled(&client)?;
    // Registration never gives this grant to a public client.
    check_grant_allowed(&client, GrantType::ClientCredentials)?;
    let asked = client
        .settings
        .requested_scope(request.params.get("scope"))
        .map_err(|cause| ErrorCode::InvalidScope.because(cause.0))?;
    catalog.check_scopes_readable(asked.as_str(), &client.settings)?;
    let scope = catalog.scopes.permitted(&asked, &client.settings, None);

    let issuer = TokenIssuer::new(request, &client).await?;
    app.metrics.count(Outcome::ClientCredentials);
    Ok(issuer.for_client(&scope)?)
}
