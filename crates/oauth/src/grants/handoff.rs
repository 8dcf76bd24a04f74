//! Logging in with a hand-off grant and a username (an extension grant, RFC 6749 §4.5).

use secrecy::ExposeSecret;
use tokenwheel_core::client::GrantType;
use tokenwheel_core::session::Purpose;
use tokenwheel_service::ErrorCode::InvalidGrant;
use tokenwheel_service::guesses::Guess;
use tokenwheel_service::{OAuthError, Tokens};
use tokenwheel_store::SessionStart;

use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::handoff::{Domain, Grants, UsableGrant};
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = request;
    let client = authenticate(request).await?;
    check_enabled(&client)?;
    check_grant_allowed(&client, GrantType::Handoff)?;
    let (grant, username) = (request.required("grant")?, request.required("username")?);

    let domain = Domain::of_request(app, &request.headers).ok_or_else(refused)?;
    let grants = Grants { app, keys: &catalog.keys, client: &client, domain, now: *now };
    let UsableGrant { secret, subject, ticket } = match grants.check_login(grant, username, request.address).await? {
        Guess::Right(usable) => usable,
        Guess::Wrong => return Err(refused()),
        Guess::Throttled { seconds } => {
            return Err(OAuthError::throttled("too many attempts were made with this grant", seconds));
        }
    };

    let issuer = TokenIssuer::new(request, &client).await?;
    let (scope, terms) = (ticket.payload.scope, issuer.terms(None, Vec::new())?);
    let start =
        SessionStart { catalog: catalog.clone(), client_id: client.id.clone(), subject, scope, terms, now: *now };
    let started = app
        .store
        .redeem_reference(secret.expose_secret(), Purpose::default(), None, start)
        .await?
        .map_err(|_| refused())?;
    Ok(issuer.for_login(&started, None)?)
}

/// One answer for every cause, so that whoever holds a stolen grant learns nothing.
fn refused() -> OAuthError {
    InvalidGrant
        .because("the grant is altered, expired, spent or revoked, or is for another client, domain or username")
}
