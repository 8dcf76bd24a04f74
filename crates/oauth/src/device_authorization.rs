//! The device authorization endpoint (RFC 8628 §3.1).

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;
use tokenwheel_core::client::GrantType;
use tokenwheel_core::methods::asks_for_second_step;
use tokenwheel_core::secret::{self, ExposeSecret};
use tokenwheel_service::OAuthError;
use tokenwheel_service::http::uncached_json;
use tokenwheel_service::profile::Profile;
use tokenwheel_store::{GuessLimit, Ticket, TicketKind};

use super::client_auth::{authenticate_for_login, check_enabled, check_grant_allowed};
use super::request::OAuthRequest;
use crate::authorization::login_scope;
use crate::device::{DeviceGrant, INTERVAL_SECONDS, LIFETIME_SECONDS, UserCode, VERIFICATION_ROUTE, hash_device_code};
use crate::token::TokenFailure;

pub(super) const ROUTE: &str = "/oauth/device_authorization";

/// Within one lifetime, for clients that anybody can be. Each code costs a row, and makes guesses likelier to hit.
const CODES_PER_ADDRESS: u32 = 60;
/// A user code is seldom taken, so a second try is all but certain.
const TRIES: usize = 3;

/// This endpoint on a profile's route, which serves only that profile's clients.
pub async fn answer_device_request(
    request: Result<OAuthRequest, OAuthError>,
    profile: &'static Profile,
) -> Result<Response, TokenFailure> {
    let answer = async {
        let mut request = request?;
        request.route_of = Some(profile);
        Box::pin(authorize_device(request)).await
    };
    answer.await.map_err(|error| TokenFailure { error, profile })
}

pub(super) async fn authorize_device(mut request: OAuthRequest) -> Result<Response, OAuthError> {
    let client = authenticate_for_login(&mut request).await?;
    let OAuthRequest { app, catalog, now, .. } = &request;
    check_enabled(&client)?;
    check_grant_allowed(&client, GrantType::DeviceCode)?;
    let (scope, bearer) = login_scope(app, catalog, &client, &request.params)?;
    let resources = super::resources::requested(app, &client, &request.params)?;
    if client.settings.is_open_to_strangers() {
        count_against_address(&request).await?;
    }

    for _ in 0..TRIES {
        let device_code = secret::generate(DeviceGrant::PREFIX);
        let user_code = UserCode::of(&catalog.keys, device_code.expose_secret());
        let grant = DeviceGrant {
            device_code_hash: hash_device_code(device_code.expose_secret()),
            scope: scope.clone(),
            bearer: bearer.clone(),
            resources: resources.clone(),
            authenticated_at: None,
            acting_person: None,
            upstream_login: None,
            methods: None,
            second_step: request.params.get("acr_values").is_some_and(asks_for_second_step).then_some(true),
            caller: Some(request.address.caller(&request.headers)),
        };
        let ticket = Ticket::new(grant, *now, LIFETIME_SECONDS).for_client(&client);
        if app.store.issue_ticket_as(&user_code.ticket_secret(&catalog.keys), ticket).await? {
            // RFC 8628 §3.2.
            let (page, user_code) = (app.issuer.endpoint(VERIFICATION_ROUTE), user_code.for_display());
            let answer = json!({
                "device_code": device_code.expose_secret(),
                "user_code": user_code,
                "verification_uri": page,
                "verification_uri_complete": format!("{page}?user_code={user_code}"),
                "expires_in": LIFETIME_SECONDS,
                "interval": INTERVAL_SECONDS,
            });
            return Ok(uncached_json(StatusCode::OK, &answer));
        }
    }
    Err(OAuthError::unavailable(&"no free user code was found"))
}

async fn count_against_address(request: &OAuthRequest) -> Result<(), OAuthError> {
    let key = request.catalog.keys.fingerprint("device codes by address", &request.address.0.to_string());
    let limit = GuessLimit::new(key, CODES_PER_ADDRESS, LIFETIME_SECONDS);
    request.app.store.count_attempt(&[limit], request.now).await?.map_err(|until| {
        OAuthError::throttled(
            "too many device codes were asked for from this address",
            request.now.seconds_until(until),
        )
    })
}
