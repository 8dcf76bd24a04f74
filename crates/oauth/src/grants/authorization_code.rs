//! The authorization code grant (RFC 6749 §4.1.3) with PKCE (RFC 7636).

use serde::{Deserialize, Serialize};
use tokenwheel_core::caller::Caller;
use tokenwheel_core::client::{GrantType, RedirectUriAtExchange};
use tokenwheel_core::methods::Methods;
use tokenwheel_core::pkce;
use tokenwheel_core::redirect;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::Terms;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::ErrorCode::{InvalidGrant, InvalidRequest};
use tokenwheel_service::{OAuthError, Tokens};
use tokenwheel_store::{SessionStart, StartRefusal, TicketKind};

use crate::authorization::ActingPerson;
use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

/// What a code stands for. Its ticket names the client and the user.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct AuthorizationCode {
    pub(crate) scope: ScopeSet,
    /// Where the code was sent.
    pub(crate) redirect_uri: String,
    /// Whether the authorization request named that URI, or left it to the client's only one.
    pub(crate) redirect_uri_given: bool,
    /// The S256 challenge, unpadded.
    pub(crate) code_challenge: Option<String>,
    /// The thumbprint of the DPoP key that must sign the exchange.
    pub(crate) dpop_key: Option<String>,
    pub(crate) resources: Vec<String>,
    pub(crate) nonce: Option<String>,
    pub(crate) authenticated_at: Option<Timestamp>,
    /// See [`Terms::browser`].
    pub(crate) browser: Option<String>,
    pub(crate) upstream_login: Option<String>,
    pub(crate) methods: Option<Methods>,
    pub(crate) caller: Option<Caller>,
    pub(crate) acting_person: Option<ActingPerson>,
}

impl TicketKind for AuthorizationCode {
    const PREFIX: &'static str = "tw_code_";
}

/// A request that fails a check changes nothing, so somebody who has only seen a code can neither
/// burn it nor end the session that it started.
pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = request;
    let client = authenticate(request).await?;
    check_enabled(&client)?;
    check_grant_allowed(&client, GrantType::AuthorizationCode)?;

    let code = request.required("code")?;
    let unknown = || InvalidGrant.because("the code is unknown, expired or revoked");
    let ticket = app.store.ticket::<AuthorizationCode>(code).await?.ok_or_else(unknown)?;
    // RFC 6749 §4.1.3.
    if ticket.client_id() != Some(&client.id) {
        return Err(InvalidGrant.because("the code was issued to another client"));
    }
    check_redirect_uri(&ticket.payload, client.settings.redirect_uri_at_exchange, request.params.get("redirect_uri"))?;
    pkce::check_verifier(ticket.payload.code_challenge.as_deref(), request.params.get("code_verifier"))
        .map_err(|cause| InvalidGrant.because(cause.0))?;
    let issuer = TokenIssuer::new(request, &client).await?;
    // RFC 9449 §10.
    if ticket.payload.dpop_key.is_some() && ticket.payload.dpop_key != issuer.key {
        return Err(InvalidGrant.because("the code needs a DPoP proof by the key that the authorization request named"));
    }

    ActingPerson::check(ticket.payload.acting_person.as_ref(), app).await?;
    let start = SessionStart {
        catalog: catalog.clone(),
        client_id: client.id.clone(),
        subject: ticket.subject().ok_or_else(unknown)?.to_owned(),
        scope: ticket.payload.scope,
        terms: Terms {
            browser: ticket.payload.browser,
            upstream_login: ticket.payload.upstream_login,
            methods: ticket.payload.methods,
            caller: ticket.payload.caller,
            ..issuer.terms(ticket.payload.authenticated_at, ticket.payload.resources)?
        },
        now: *now,
    };
    let started = app.store.redeem_ticket(code, start).await?.map_err(|refusal| {
        if refusal == StartRefusal::TicketReused {
            tracing::warn!(client_id = ?client.id, "an authorization code was used twice; its session is revoked");
        }
        InvalidGrant.because(format!("the code cannot be used: {refusal}"))
    })?;
    Ok(issuer.for_login(&started, ticket.payload.nonce)?)
}

/// RFC 6749 §4.1.3.
fn check_redirect_uri(
    code: &AuthorizationCode,
    rule: RedirectUriAtExchange,
    sent: Option<&str>,
) -> Result<(), OAuthError> {
    let without_query = code.redirect_uri.split('?').next().filter(|_| rule == RedirectUriAtExchange::QueryOptional);
    match sent {
        Some(uri) if !redirect::is_same(uri, &code.redirect_uri) && sent != without_query => {
            Err(InvalidGrant.because("redirect_uri differs from the one in the authorization request"))
        }
        None if code.redirect_uri_given && rule != RedirectUriAtExchange::Optional => {
            Err(InvalidRequest.because("the parameter redirect_uri is missing"))
        }
        _ => Ok(()),
    }
}
