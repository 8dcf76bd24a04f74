//! A cardholder's safe key, which travels encrypted in a header.

use secrecy::ExposeSecret;
use tokenwheel_core::keys::{KeyError, Keyring, Sealed};
use tokenwheel_core::secret::{SecretString, same_secret};
use tokenwheel_core::user::User;
use tokenwheel_service::guesses::{self, Guess};
use tokenwheel_store::ManagedUser;

use super::agent::AgentCall;
use super::call::Unverified;
use super::error::ApiError;
use super::key::Key;

pub(super) const SAFE_KEY: &str = "x-cardsavr-cardholder-safe-key";
pub(super) const NEW_SAFE_KEY: &str = "x-cardsavr-new-cardholder-safe-key";

const MAX_BYTES: usize = 255;
const FAILURES_PER_SESSION: u32 = 10;
const WINDOW_SECONDS: u32 = 60 * 60;

/// The vendor's keys are base64 of 32 bytes, but its UX library sends a word.
///
/// The signature does not cover these headers, so a replayed request could test the padding of ciphertexts cut from
/// the session's bodies. None of those passes for a full key. For any other text, the failures are limited.
pub(super) async fn sent_safe_key(
    AgentCall { call, agent }: &AgentCall,
    header: &str,
) -> Result<Option<SecretString>, ApiError> {
    let Unverified { app, catalog, headers, .. } = &call.request;
    let Some(sent) = headers.get(header) else { return Ok(None) };
    let plain = sent.to_str().ok().and_then(|sent| call.key.decrypt(sent));
    let text = plain.as_ref().and_then(|plain| str::from_utf8(plain).ok());
    if text.and_then(Key::from_base64).is_some() {
        return Ok(text.map(SecretString::from));
    }
    let text = text
        .filter(|text| (1..=MAX_BYTES).contains(&text.len()) && text.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
    let session = agent.session.id.to_string();
    let limit = guesses::limit(&catalog.keys, "safe keys by session", &session, FAILURES_PER_SESSION, WINDOW_SECONDS);
    match guesses::check(app, &[limit], async { Ok::<_, ApiError>(text) }).await? {
        Guess::Right(text) => Ok(Some(text.into())),
        Guess::Wrong => Err(ApiError::bad_request(format!(
            "{header} must be an encrypted key of 1 to {MAX_BYTES} printable ASCII characters"
        ))),
        Guess::Throttled { seconds } => {
            Err(ApiError::throttled("unreadable safe keys came from this session", seconds))
        }
    }
}

/// A safe key need not be sent, but one that is sent must be right.
pub(super) async fn check_safe_key(caller: &AgentCall, cardholders: &[ManagedUser]) -> Result<(), ApiError> {
    let Some(sent) = sent_safe_key(caller, SAFE_KEY).await? else { return Ok(()) };
    for cardholder in cardholders {
        if !same_secret(sent.expose_secret(), safe_key(&caller.call.request.catalog.keys, cardholder)?.expose_secret())
        {
            return Err(ApiError::forbidden("the safe key is not this cardholder's"));
        }
    }
    Ok(())
}

pub(super) fn seal_safe_key(keys: &Keyring, user: &User, key: &SecretString) -> Result<Vec<u8>, KeyError> {
    keys.seal(&Sealed::ManagedUserSecret.context(&user.id), key.expose_secret().as_bytes())
}

pub(super) fn safe_key(keys: &Keyring, cardholder: &ManagedUser) -> Result<SecretString, KeyError> {
    let key = keys
        .open(&Sealed::ManagedUserSecret.context(&cardholder.user.id), &cardholder.secret)
        .ok_or(KeyError::Failed("open a safe key"))?;
    Ok(String::from_utf8_lossy(&key).into_owned().into())
}
