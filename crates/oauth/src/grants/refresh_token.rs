//! The refresh grant (RFC 6749 §6). The rule itself is `tokenwheel_core::rotation`.

use tokenwheel_core::attempt::AttemptHash;
use tokenwheel_core::branch::Branch;
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::rotation::{Decision, Presented, Refusal};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::session::EndReason;
use tokenwheel_core::token::{RefreshToken, TokenError};
use tokenwheel_core::{openid, withheld};
use tokenwheel_service::ErrorCode::{InvalidClient, InvalidDpopProof, InvalidGrant, InvalidRequest, InvalidScope};
use tokenwheel_service::metrics::Outcome;
use tokenwheel_service::{OAuthError, Tokens};
use tokenwheel_store::{Refresh, Refreshed};

use crate::client_auth::{
    authenticate_holder, check_grant_allowed, has_secret_in_basic, names_a_client, session_is_gone,
};
use crate::request::OAuthRequest;
use crate::resources;
use crate::tokens::{Identity, TokenIssuer};

pub(crate) async fn grant(request: &OAuthRequest) -> Result<Tokens, OAuthError> {
    let OAuthRequest { app, catalog, now, .. } = request;
    let text = request.required("refresh_token")?;
    let token = read_token(request, text).await?;
    let never_issued =
        || InvalidGrant.because("the refresh token is not one that this server issued, or its key is withdrawn");
    if token.is_none() && !names_a_client(request) {
        return Err(never_issued());
    }
    let client = authenticate_holder(request, token).await?;
    if client.settings.require_basic_to_refresh && client.settings.needs_secret() && !has_secret_in_basic(request) {
        return Err(InvalidClient.because("this client must use HTTP Basic to refresh"));
    }
    check_grant_allowed(&client, GrantType::RefreshToken)?;
    let token = token.ok_or_else(never_issued)?;

    let asked = request.params.get("scope").map(|text| client.settings.parse_scope(text));
    let mut asked = asked.transpose().map_err(|cause| InvalidScope.because(cause.0))?.filter(|scope| !scope.is_empty());
    let attempt = attempt(request, &client)?;
    let issuer = TokenIssuer::new(request, &client).await?;
    let refresh = async |scope: Option<ScopeSet>| {
        let (resources, key) = (issuer.resources.clone(), issuer.key.clone());
        let presented = Presented {
            generation: token.generation,
            branch: token.branch,
            attempt,
            scope,
            resources,
            key,
            issuer: app.issuer.to_string(),
            token_key: Some(catalog.keys.refresh_key_id()),
            sibling: Branch::generate(),
        };
        let caller = Some(request.address.caller(&request.headers));
        let refresh = Refresh { session_id: token.session_id, client: client.clone(), presented, caller, now: *now };
        app.store.refresh(refresh).await?.ok_or_else(session_is_gone)
    };
    let mut refreshed = refresh(asked.clone()).await?;
    if let (Decision::Refuse(Refusal::ScopeNotGranted(_)), Some(too_wide)) = (&refreshed.decision, &asked)
        && let Some(granted) = Box::pin(without_withheld(request, &client, &refreshed, too_wide)).await?
    {
        asked = Some(granted);
        refreshed = Box::pin(refresh(asked.clone())).await?;
    }
    let Refreshed { decision, session, user, whole_user } = refreshed;

    match decision {
        Decision::Rotate => app.metrics.count(Outcome::Refresh),
        Decision::Repeat => app.metrics.count(Outcome::Retry),
        Decision::Recover => app.metrics.count(Outcome::LateRetry),
        Decision::Refuse(refusal) => {
            if refusal == Refusal::Reuse {
                app.metrics.count(Outcome::Reuse);
                tracing::warn!(session = %session.id, client_id = ?client.id, revoked = session.revoked.is_some(), "a replaced refresh token was reused");
            }
            // Perhaps a proxy dropped the header. Clients log users out on `invalid_grant`.
            if refusal == Refusal::WrongKey && issuer.key.is_none() {
                return Err(
                    InvalidDpopProof.because("the refresh token is bound to a key, and the DPoP header is missing")
                );
            }
            return Err(explain(refusal, session.revoked.is_some()));
        }
    }
    // Many libraries repeat the scope of the login, which never named the added ones.
    let asked =
        asked.map(|asked| asked.union(&client.settings.added_scopes.filter(|name| session.scope.contains(name))));
    let scope = catalog.scopes.permitted(asked.as_ref().unwrap_or(&session.scope), &client.settings, user.as_ref());
    // A refresh can do without an ID token (OpenID Connect Core §12.2), so an unreadable user does not fail it.
    let claims = match whole_user {
        _ if !(client.settings.id_token_on_refresh && scope.contains(openid::SCOPE)) => None,
        Some(user) => Some(openid::standard_claims(&scope, &user)),
        None => (!openid::asks_about_user(&scope)).then(Default::default),
    };
    let _turn = issuer.wait_for_slow_signatures(claims.is_some()).await;
    let identity = claims.map(|claims| Identity { claims, nonce: None });
    let mut tokens = issuer.for_session(&session, &user.unwrap_or_default(), &scope, identity)?;
    if session.generation == token.generation {
        // It did not rotate, so the client gets back the text that it sent, even if that was imported.
        tokens.refresh_token = Some(text.into());
    }
    Ok(tokens)
}

/// What to ask for in place of a scope that was refused as too wide, if anything.
async fn without_withheld(
    request: &OAuthRequest,
    client: &Client,
    refused: &Refreshed,
    asked: &ScopeSet,
) -> Result<Option<ScopeSet>, OAuthError> {
    let Refreshed { session, user, .. } = refused;
    let declined = request.app.store.consent(&session.subject, &client.id).await?.unwrap_or_default().declined;
    Ok(withheld::without_withheld(
        &request.catalog.scopes,
        &client.settings,
        user.as_ref(),
        asked,
        &session.scope,
        &declined,
    ))
}

/// `None` if it was neither issued nor imported here. A token from another database or a later version is
/// the operator's mistake, and gets an error that logs nobody out. That is found before the client
/// is looked up, because the wrong database would not know the client either.
pub(crate) async fn read_token(request: &OAuthRequest, text: &str) -> Result<Option<RefreshToken>, OAuthError> {
    let error = match RefreshToken::decode(text, &request.catalog.keys) {
        Ok(token) => return Ok(Some(token)),
        Err(error) => error,
    };
    match (find_imported(request, text).await?, error) {
        (None, TokenError::UnknownKey | TokenError::NewerFormat | TokenError::UnreadableKey) => {
            Err(InvalidRequest.because(error.to_string()))
        }
        (imported, _) => Ok(imported),
    }
}

/// A database fault is an error, never "not found", which would log the user out.
pub(crate) async fn find_imported(request: &OAuthRequest, text: &str) -> Result<Option<RefreshToken>, OAuthError> {
    Ok(Box::pin(request.app.store.imported_token(&request.catalog.keys, text, request.now)).await?)
}

fn attempt(request: &OAuthRequest, client: &Client) -> Result<Option<AttemptHash>, OAuthError> {
    let key = request.headers.get("refresh-attempt-key").filter(|key| client.settings.attempt_keys && !key.is_empty());
    key.map(|key| AttemptHash::of(key.as_bytes())).transpose().map_err(|cause| InvalidRequest.because(cause.0))
}

/// RFC 9449 §5.
fn lacks_key() -> OAuthError {
    InvalidGrant.because("the refresh token needs a DPoP proof by the key that it is bound to").though_token_may_live()
}

fn explain(refusal: Refusal, session_revoked: bool) -> OAuthError {
    InvalidGrant.because(match refusal {
        Refusal::ScopeNotGranted(name) => {
            return InvalidScope.because(format!("the scope '{name}' was not granted to this session"));
        }
        Refusal::ResourceNotGranted(name) => return resources::not_granted(&name),
        Refusal::WrongKey => return lacks_key(),
        Refusal::OtherClient => {
            return InvalidGrant.because("the refresh token was issued to another client").though_token_may_live();
        }
        Refusal::Ended(reason) => reason.explanation(),
        Refusal::UserDisabled => "the user is disabled",
        Refusal::NotInAllowedGroups => "the user is in none of this client's allowed_groups",
        Refusal::ClientDisabled => return InvalidGrant.because("the client is disabled").though_token_may_live(),
        Refusal::PermissionsChanged => EndReason::PermissionsChanged.explanation(),
        Refusal::DelayedDuplicate => {
            "this is a late duplicate of a refresh that was answered: use the newest refresh token"
        }
        Refusal::Reuse if session_revoked => EndReason::Reuse.explanation(),
        Refusal::Reuse => "the refresh token has been replaced, and its reuse is refused",
    })
}
