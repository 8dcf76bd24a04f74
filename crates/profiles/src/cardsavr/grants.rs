//! Credential grants for the cardholders in an answer.

use secrecy::ExposeSecret;
use serde_json::Value;
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::user::User;
use tokenwheel_oauth::handoff::{Domain, Grants};
use tokenwheel_service::guesses;

use super::agent::AgentCall;
use super::call::Unverified;
use super::cardholder::view;
use super::error::ApiError;

const HYDRATION: &str = "x-cardsavr-hydration";
/// Anybody can be a front end, and each grant costs a row. So does the cardholder that is created with it.
const GRANTS_PER_ADDRESS: u32 = 100;
const WINDOW_SECONDS: u32 = 15 * 60;

/// The grants that `client` can spend in this request.
pub(super) fn to_spend<'a>(request: &'a Unverified, client: &'a Client) -> Result<Grants<'a>, ApiError> {
    if !client.settings.allows(GrantType::Handoff) {
        let name = <&str>::from(GrantType::Handoff);
        return Err(ApiError::forbidden(format!("this client's grant_types do not include {name}")));
    }
    on_domain(request, client).ok_or_else(refused)
}

/// One answer for every cause, so that whoever holds a stolen grant learns nothing.
pub(super) fn refused() -> ApiError {
    ApiError::forbidden("the grant is altered, expired, spent or revoked, or is for another app, domain or username")
}

/// Issues grants for one call. Get it before anything is changed, since that can be refused.
pub(super) struct GrantIssuer<'a>(Grants<'a>);

impl<'a> GrantIssuer<'a> {
    pub(super) async fn for_call(caller: &'a AgentCall, count: usize) -> Result<Self, ApiError> {
        let AgentCall { call, agent } = caller;
        let Unverified { app, catalog, address, now, .. } = &call.request;
        agent.refuse_cardholder()?;
        let grants = on_domain(&call.request, &agent.client).ok_or_else(|| {
            ApiError::forbidden(
                "no grant can be issued here: this request's host is not in the server's --handoff-domains",
            )
        })?;
        if agent.is_front_end() {
            let limit = guesses::limit(
                &catalog.keys,
                "grants by address",
                &address.0.to_string(),
                GRANTS_PER_ADDRESS,
                WINDOW_SECONDS,
            );
            let throttled = |until| {
                ApiError::throttled("cardholders and grants were made from this address", now.seconds_until(until))
            };
            app.store.count_attempt(&vec![limit; count], *now).await?.map_err(throttled)?;
        }
        Ok(Self(grants))
    }

    /// For cardholders that exist. A front end gets none: it could turn a grant that it has spent, with no username
    /// and for one session, into a lasting login.
    pub(super) async fn for_returning(caller: &'a AgentCall, count: usize) -> Result<Option<Self>, ApiError> {
        match caller.agent.is_front_end() {
            true => Ok(None),
            false => Self::for_call(caller, count).await.map(Some),
        }
    }

    /// The same, if the hydration header asks for grants. Whatever else it names is not ours.
    pub(super) async fn if_asked(caller: &'a AgentCall, count: usize) -> Result<Option<Self>, ApiError> {
        let sent = caller.call.request.headers.get(HYDRATION);
        let names = sent.and_then(|sent| serde_json::from_slice::<Vec<Value>>(sent.as_bytes()).ok());
        match names.is_some_and(|names| names.contains(&"grant".into())) {
            true => Self::for_returning(caller, count).await,
            false => Ok(None),
        }
    }
}

/// The cardholder, with a new grant if there is an issuer. A disabled cardholder's could not be used, and is left out.
pub(super) async fn view_with_grant(issuer: Option<&GrantIssuer<'_>>, user: &User) -> Result<Value, ApiError> {
    let mut answer = view(user);
    if let Some(GrantIssuer(grants)) = issuer.filter(|_| !user.standing.disabled) {
        answer["grant"] =
            grants.issue(user, grants.client.settings.requested_scope(None)?).await?.expose_secret().into();
    }
    Ok(answer)
}

/// `None` on a domain that is not listed.
fn on_domain<'a>(request: &'a Unverified, client: &'a Client) -> Option<Grants<'a>> {
    let Unverified { app, catalog, now, headers, .. } = request;
    Some(Grants { app, keys: &catalog.keys, client, domain: Domain::of_request(app, headers)?, now: *now })
}
