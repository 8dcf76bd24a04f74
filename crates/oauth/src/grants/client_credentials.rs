//! The client credentials grant (RFC 6749 §4.4). It stores nothing, unless the token is for a user who has
//! connected the client. That one gets a session, so that all which revokes the user reaches it.

use tokenwheel_core::bearer::{Bearer, BearerFault};
use tokenwheel_core::client::GrantType;
use tokenwheel_core::session::Terms;
use tokenwheel_service::metrics::Outcome;
use tokenwheel_service::{ErrorCode, OAuthError, Tokens};
use tokenwheel_store::SessionStart;

use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = request;
    let client = authenticate(request).await?;
    check_enabled(&client)?;
    // Registration never gives this grant to a public client.
    check_grant_allowed(&client, GrantType::ClientCredentials)?;
    let (bearer, asked) = app.profiles.of(&client).split_scope(request.params.get("scope"), &client.settings)?;
    let asked =
        client.settings.requested_scope(asked.as_deref()).map_err(|cause| ErrorCode::InvalidScope.because(cause.0))?;
    catalog.check_scopes_readable(asked.as_str(), &client.settings)?;

    let issuer = TokenIssuer::new(request, &client).await?;
    let tokens = match bearer {
        None => issuer.for_client(&catalog.scopes.permitted(&asked, &client.settings, None))?,
        Some(Bearer { kind, id }) => {
            let start = SessionStart {
                catalog: catalog.clone(),
                client_id: client.id.clone(),
                subject: id.ok_or(BearerFault::NobodyNamed)?,
                scope: asked,
                terms: Terms::default(),
                now: *now,
            };
            issuer.for_bearer(&app.store.start_connected_session(start, kind).await??)?
        }
    };
    app.metrics.count(Outcome::ClientCredentials);
    Ok(tokens)
}
