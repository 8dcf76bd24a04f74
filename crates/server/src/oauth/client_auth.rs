//! Finds out which client is calling (RFC 6749 §2.3).

use std::borrow::Cow;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use tokenwheel_core::client::{Client, ClientSecret, GrantType};
use tokenwheel_core::encoding::from_any_base64;
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::token::RefreshToken;

use super::error::ErrorCode::{InvalidClient, InvalidRequest, UnauthorizedClient};
use super::error::OAuthError;
use super::request::OAuthRequest;
use crate::http::authorization;

/// A secret at least this long is taken to be beyond online guessing.
const UNGUESSABLE_CHARS: usize = 32;

pub(crate) fn hash_client_secret(keys: &Keyring, secret: &str) -> ClientSecret {
    ClientSecret { digest: keys.fingerprint("client secret", secret), guessable: secret.len() < UNGUESSABLE_CHARS }
}

/// A confidential client that proved its secret, or a public client that named itself.
pub(crate) async fn authenticate(request: &OAuthRequest) -> Result<Arc<Client>, OAuthError> {
    let (body_id, body_secret) = (request.params.get("client_id"), request.params.get("client_secret"));
    let basic = basic_credentials(request)?;
    let (ids, secrets) = match basic.as_deref().and_then(|text| text.split_once(':')) {
        Some((id, secret)) if !id.is_empty() => {
            let (ids, mut secrets) = (readings(id), readings(secret));
            if secret.is_empty() {
                secrets = body_secret.map(Cow::Borrowed).into_iter().collect();
            }
            // RFC 6749 §2.3 allows one method. Many clients use both, which is harmless if they agree.
            let differs =
                |body: Option<&str>, header: &[Cow<'_, str>]| body.is_some_and(|body| !header.contains(&body.into()));
            if differs(body_id, &ids) || differs(body_secret, &secrets) {
                return Err(
                    InvalidRequest.because("the Authorization header and the body hold different client credentials")
                );
            }
            (ids, secrets)
        }
        _ => (body_id.map(Cow::Borrowed).into_iter().collect(), body_secret.map(Cow::Borrowed).into_iter().collect()),
    };
    if ids.is_empty() {
        return Err(InvalidClient.because("no client is named: send client_id, or use HTTP Basic"));
    }
    for id in &ids {
        if let Some(client) = request.catalog.client(id).await? {
            check_secret(request, &client, &secrets).await?;
            return Ok(client);
        }
    }
    Err(InvalidClient.because("no client is registered with that client_id"))
}

/// RFC 6749 §5.2.
pub(crate) fn check_grant_allowed(client: &Client, grant: GrantType) -> Result<(), OAuthError> {
    if client.settings.allows(grant) {
        return Ok(());
    }
    Err(UnauthorizedClient.because(format!("this client's grant_types do not include {}", <&str>::from(grant))))
}

pub(crate) fn check_enabled(client: &Client) -> Result<(), OAuthError> {
    if client.settings.disabled { Err(InvalidClient.because("the client is disabled")) } else { Ok(()) }
}

/// A public client has no secret, so one that its library insists on sending is ignored.
async fn check_secret(request: &OAuthRequest, client: &Client, readings: &[Cow<'_, str>]) -> Result<(), OAuthError> {
    let Some(stored) = &client.secret else { return Ok(()) };
    if readings.is_empty() {
        return Err(InvalidClient.because("this client is confidential and must send its client_secret"));
    }
    let right = readings.iter().any(|secret| hash_client_secret(&request.catalog.keys, secret).digest == stored.digest);
    if stored.guessable
        && let Err(wait) = request.app.secret_guesses.admit(&client.id, request.address, right, request.now)
        // Somebody else's guessing must never cost a user their session. The lookup comes
        // first, so that a right guess takes no longer than a wrong one.
        && !(Box::pin(holds_live_session(request, client)).await? && right)
    {
        return Err(OAuthError::throttled("too many wrong client secrets came from this address", wait));
    }
    if right { Ok(()) } else { Err(InvalidClient.because("the client_secret is wrong")) }
}

/// Any genuine token would not do: whoever has one of another client could then guess without limit.
async fn holds_live_session(request: &OAuthRequest, client: &Client) -> Result<bool, OAuthError> {
    let genuine = |name| RefreshToken::decode(request.required(name).ok()?, &request.catalog.keys).ok();
    let Some(token) = genuine("refresh_token").or_else(|| genuine("token")) else { return Ok(false) };
    let session = request.app.store.token_state(Some(token.session_id), None).await?.session;
    Ok(session.is_some_and(|session| {
        // The parent may be a retry. Anything older can never refresh again.
        let is_recent = token.generation >= session.generation.saturating_sub(1);
        is_recent && session.client_id == client.id && session.ending(request.now).is_none()
    }))
}

/// Any other scheme is ignored: HTTP libraries often attach the old bearer token to a refresh.
fn basic_credentials(request: &OAuthRequest) -> Result<Option<String>, OAuthError> {
    let decode = |encoded| {
        let text =
            from_any_base64(encoded).and_then(|bytes| String::from_utf8(bytes).ok()).filter(|text| text.contains(':'));
        text.ok_or_else(|| InvalidClient.because("the Basic credentials are not base64 of client_id:client_secret"))
    };
    authorization(&request.headers, "Basic").map(decode).transpose()
}

/// RFC 6749 §2.3.1 form-encodes the id and secret before Basic. Many clients skip that step.
fn readings(sent: &str) -> Vec<Cow<'_, str>> {
    let mut readings = vec![Cow::Borrowed(sent)];
    if sent.contains(['%', '+']) {
        readings.insert(0, percent_decode_str(&sent.replace('+', " ")).decode_utf8_lossy().into_owned().into());
    }
    readings
}
