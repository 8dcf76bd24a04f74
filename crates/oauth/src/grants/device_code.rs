//! The device authorization grant (RFC 8628 §3.4).

use tokenwheel_core::client::GrantType;
use tokenwheel_core::secret::same_secret;
use tokenwheel_core::session::Terms;
use tokenwheel_service::ErrorCode::{AccessDenied, AuthorizationPending, ExpiredToken, InvalidGrant, SlowDown};
use tokenwheel_service::{OAuthError, Tokens};
use tokenwheel_store::{GuessLimit, SessionStart, StartRefusal};

use crate::authorization::ActingPerson;
use crate::client_auth::{authenticate, check_enabled, check_grant_allowed};
use crate::device::{DeviceGrant, INTERVAL_SECONDS, UserCode, hash_device_code};
use crate::request::OAuthRequest;
use crate::tokens::TokenIssuer;

/// The errors are those of RFC 8628 §3.5.
pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = request;
    let client = authenticate(request).await?;
    check_enabled(&client)?;
    check_grant_allowed(&client, GrantType::DeviceCode)?;

    let device_code = request.required("device_code")?;
    let secret = UserCode::of(&catalog.keys, device_code).ticket_secret(&catalog.keys);
    let ticket = app.store.ticket::<DeviceGrant>(&secret).await?;
    let ticket = ticket
        .filter(|ticket| same_secret(&ticket.payload.device_code_hash, &hash_device_code(device_code)))
        .ok_or_else(|| InvalidGrant.because("the device code is unknown, long expired or revoked"))?;
    if ticket.client_id() != Some(&client.id) {
        return Err(InvalidGrant.because("the device code was issued to another client"));
    }
    let subject = match ticket.subject() {
        _ if !ticket.spent && *now >= ticket.expires_at => {
            return Err(ExpiredToken.because("the device code has expired: start again"));
        }
        Some(subject) => subject.to_owned(),
        None if ticket.spent => return Err(AccessDenied.because("the user denied the request")),
        None => return Err(not_yet(request, device_code).await?),
    };

    let issuer = TokenIssuer::new(request, &client).await?;
    ActingPerson::check(ticket.payload.acting_person.as_ref(), app).await?;
    let start = SessionStart {
        catalog: catalog.clone(),
        client_id: client.id.clone(),
        subject,
        scope: ticket.payload.scope,
        terms: Terms {
            upstream_login: ticket.payload.upstream_login,
            methods: ticket.payload.methods,
            caller: ticket.payload.caller,
            ..issuer.terms(ticket.payload.authenticated_at, ticket.payload.resources)?
        },
        now: *now,
    };
    let started = app.store.redeem_device_code(&secret, start).await?.map_err(|refusal| {
        if refusal == StartRefusal::TicketReused {
            tracing::warn!(client_id = ?client.id, "a device code was used twice; its session is revoked");
        }
        InvalidGrant.because(format!("the device code cannot be used: {refusal}"))
    })?;
    Ok(issuer.for_login(&started, None)?)
}

/// A poll may be a second early, since networks delay one request more than the next.
async fn not_yet(request: &OAuthRequest, device_code: &str) -> Result<OAuthError, OAuthError> {
    let key = request.catalog.keys.fingerprint("device polls", device_code);
    let one_poll = GuessLimit::new(key, 1, INTERVAL_SECONDS - 1);
    Ok(match request.app.store.count_attempt(&[one_poll], request.now).await? {
        Ok(()) => AuthorizationPending.because("the user has not answered yet"),
        Err(_) => SlowDown.because("the polls come too fast: add 5 seconds to the interval"),
    })
}
