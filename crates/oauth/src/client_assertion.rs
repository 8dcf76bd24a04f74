//! Client authentication with a signed JWT: `private_key_jwt` (RFC 7523 §2.2, OpenID Connect Core §9).

use std::sync::Arc;

use serde::Deserialize;
use tokenwheel_core::audience::Audience;
use tokenwheel_core::client::Client;
use tokenwheel_jose::Jws;
use tokenwheel_service::ErrorCode::{InvalidClient, InvalidRequest};
use tokenwheel_service::OAuthError;

use super::request::OAuthRequest;

const TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LEEWAY_SECONDS: u32 = 60;
/// Its id is stored for as long as it is valid.
const LONGEST_LIFETIME_SECONDS: u32 = 3600;

pub(super) struct Assertion<'a> {
    jws: Jws<'a>,
    claims: Claims,
}

#[derive(Deserialize)]
struct Claims {
    iss: String,
    sub: String,
    aud: Audience,
    exp: f64,
    nbf: Option<f64>,
    jti: String,
}

impl<'a> Assertion<'a> {
    /// Nothing in it is checked yet.
    pub(super) fn read(request: &OAuthRequest, text: &'a str) -> Result<Self, OAuthError> {
        if request.params.get("client_assertion_type") != Some(TYPE) {
            return Err(InvalidRequest.because(format!("client_assertion_type must be {TYPE}")));
        }
        let jws = Jws::split(text.trim()).ok_or_else(|| refuse("is not a JWT"))?;
        let claims: Claims = jws.claims().ok_or_else(|| refuse("needs the claims iss, sub, aud, exp and jti"))?;
        // RFC 7523 §3 and RFC 7521 §4.2.
        if claims.iss != claims.sub || request.params.get("client_id").is_some_and(|id| id != claims.sub) {
            return Err(refuse("must have the client_id as its iss and its sub"));
        }
        Ok(Self { jws, claims })
    }

    pub(super) fn client_id(&self) -> &str {
        &self.claims.sub
    }

    /// RFC 7523 §3.
    pub(super) async fn check(&self, request: &OAuthRequest, client: &Arc<Client>) -> Result<(), OAuthError> {
        let OAuthRequest { app, catalog, now, .. } = request;
        let Claims { aud, exp, nbf, jti, .. } = &self.claims;
        if !client.settings.has_public_keys() {
            return Err(
                InvalidClient.because("this client has no jwks or jwks_uri, so it cannot send a client_assertion")
            );
        }
        // RFC 9126 §2. With several audiences, another server could spend it here.
        let ours = [app.issuer.to_string(), app.issuer.endpoint("/oauth/token"), request.url()];
        if !matches!(aud.names(), [only] if ours.contains(only)) {
            return Err(refuse("must have this server's issuer as its one aud"));
        }
        let rules = &app.profiles.of(client).rules;
        if rules.assertions_name_only_issuer && !matches!(aud, Audience::One(name) if name == app.issuer.as_str()) {
            return Err(refuse("must have this server's issuer as its aud, as a string"));
        }
        if let Some(fault) = rules.fault_in(&self.jws, *now) {
            return Err(refuse(fault));
        }
        let (seconds, leeway) = (now.seconds() as f64, f64::from(LEEWAY_SECONDS));
        if *exp + leeway <= seconds || nbf.is_some_and(|nbf| nbf - leeway > seconds) {
            return Err(refuse("has expired or is not valid yet: check the client's clock"));
        }
        if *exp - leeway > seconds + f64::from(LONGEST_LIFETIME_SECONDS) {
            return Err(refuse("must expire within an hour"));
        }
        if !app.client_keys.have_signed(app, &client.settings, &self.jws).await? {
            return Err(refuse("is not signed by one of this client's keys"));
        }
        // Other nodes' clocks may be behind ours.
        let remember = (*exp - seconds + 3.0 * leeway) as u32;
        let id = catalog.keys.fingerprint("client assertion", &format!("{}\n{jti}", client.id));
        if app.store.first_use(id, remember, *now).await? { Ok(()) } else { Err(refuse("has been used before")) }
    }
}

fn refuse(fault: &str) -> OAuthError {
    InvalidClient.because(format!("the client_assertion {fault}"))
}
