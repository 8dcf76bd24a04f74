//! Validation of the JWTs that a provider signs for us. Steps are those of OpenID Connect Core §3.1.3.7, which hold for
//! a logout token too (Back-Channel Logout §2.6).

use serde::Deserialize;
use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_core::secret::same_secret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_jose::{JwkSet, Jws};
use url::Url;

use super::{Assertion, Upstream, UpstreamError, check_subject, parse};

/// How far a provider's clock may be from ours.
pub(super) const LEEWAY_SECONDS: u32 = 60;
/// An ID token was made for the request that we have just sent.
pub(super) const MAX_TOKEN_AGE_SECONDS: u32 = 10 * 60;

pub(super) struct Signed {
    pub(super) claims: Value,
    pub(super) issued_at: Timestamp,
    tenant: Option<String>,
}

/// Times can have fractions (RFC 7519 §2).
#[derive(Deserialize)]
struct Envelope {
    iss: String,
    aud: Value,
    azp: Option<String>,
    exp: Option<f64>,
    iat: f64,
    nbf: Option<f64>,
    auth_time: Option<f64>,
}

#[derive(Deserialize)]
struct Login {
    sub: String,
    nonce: String,
    #[serde(rename = "exp")]
    _exp: f64,
    auth_time: Option<f64>,
}

impl Signed {
    /// A subject is unique only within its tenant.
    pub(super) fn subject(&self, sub: &str) -> String {
        self.tenant.as_ref().map_or_else(|| sub.to_owned(), |tenant| format!("{tenant}/{sub}"))
    }
}

impl Upstream<'_> {
    pub(super) async fn signing_keys(&self, jwks: &Url) -> Result<JwkSet, UpstreamError> {
        let keys = self.app.provider_fetcher.get(jwks).await;
        parse(
            "the provider's key set",
            &keys.map_err(|cause| UpstreamError::fetching("the provider's keys", cause))?.body,
        )
    }

    /// The assertion, and the token's own `sub`.
    pub(super) fn read_id_token(
        &self,
        token: &str,
        keys: &JwkSet,
        nonce: &str,
    ) -> Result<(Assertion, String), UpstreamError> {
        let refusal = |cause: &str| format!("the ID token is refused: {cause}");
        let refused = |cause: Invalid| UpstreamError::new(refusal(&cause.0));
        let signed = self.check_signed(token, keys).map_err(refused)?;
        let login: Login =
            parse("it", signed.claims.to_string().as_bytes()).map_err(|cause| refused(Invalid(cause.cause)))?;
        // Step 11.
        if !same_secret(&login.nonce, nonce) {
            return Err(UpstreamError::by_caller(refusal("nonce is from another sign-in")));
        }
        let subject = signed.subject(&login.sub);
        check_subject(&login.sub).and(check_subject(&subject)).map_err(refused)?;
        let options = &self.provider.options;
        let mut assertion = Assertion {
            subject,
            authenticated_at: login.auth_time.map(|seconds| time(seconds).clamp(Timestamp::default(), self.app.now())),
            session: signed.claims["sid"].as_str().map(str::to_owned),
            // Anybody can make a tenant, and give its groups and roles any name.
            groups: (signed.tenant.is_some() && options.tenants.is_empty()).then(Vec::new),
            ..Assertion::default()
        };
        assertion.complete(&signed.claims, options);
        Ok((assertion, login.sub))
    }

    pub(super) fn check_signed(&self, token: &str, keys: &JwkSet) -> Result<Signed, Invalid> {
        let (provider, now, payload) = (self.provider, self.app.now(), signed_payload(token, keys)?);
        let envelope: Envelope = parse("it", &payload).map_err(|cause| Invalid(cause.cause))?;
        let claims: Value = parse("it", &payload).map_err(|cause| Invalid(cause.cause))?;
        // Step 2.
        let tenant = self.endpoints.tenant_of(&envelope.iss).ok_or_else(|| Invalid::new("iss is another issuer"))?;
        if let Some(tenant) = tenant {
            Invalid::unless(claims["tid"] == tenant, "tid is not the tenant that iss names")?;
            let allowed = &provider.options.tenants;
            let is_allowed = allowed.is_empty() || allowed.iter().any(|id| id.eq_ignore_ascii_case(tenant));
            Invalid::unless(is_allowed, "its tenant is not among this provider's tenants")?;
        }
        // Steps 3 to 5.
        let audiences = envelope.aud.as_array().map_or(std::slice::from_ref(&envelope.aud), Vec::as_slice);
        let is_ours = |audience: &Value| *audience == provider.client_id;
        let may_be_shared = provider.options.other_audiences && envelope.azp.is_some();
        Invalid::unless(
            audiences.iter().any(is_ours) && (may_be_shared || audiences.iter().all(is_ours)),
            "aud is not this server's client_id alone: if the provider adds others, set other_audiences",
        )?;
        Invalid::unless(envelope.azp.is_none_or(|party| party == provider.client_id), "azp is another client")?;
        // Steps 9 and 10.
        let (earliest, latest) = (now.minus_seconds(LEEWAY_SECONDS), now.plus_seconds(LEEWAY_SECONDS));
        Invalid::unless(envelope.exp.is_none_or(|exp| time(exp) > earliest), "it has expired: check both clocks")?;
        Invalid::unless(
            time(envelope.iat) >= now.minus_seconds(MAX_TOKEN_AGE_SECONDS),
            "iat is too old: check both clocks",
        )?;
        let mut starts = [Some(envelope.iat), envelope.nbf, envelope.auth_time].into_iter().flatten();
        Invalid::unless(starts.all(|start| time(start) <= latest), "it is dated in the future: check both clocks")?;
        Ok(Signed { claims, issued_at: time(envelope.iat), tenant: tenant.map(str::to_owned) })
    }
}

/// Steps 1 and 6 to 8. The signature is checked even if the token came straight from the provider.
fn signed_payload(token: &str, keys: &JwkSet) -> Result<Vec<u8>, Invalid> {
    let jws = Jws::split(token).ok_or_else(|| Invalid::new("it is not a signed JWT"))?;
    Invalid::unless(jws.algorithm().is_some(), "its alg is not RS256, PS256, ES256, ES384 or EdDSA")?;
    Invalid::unless(jws.is_signed_by_any(&keys.parse()), "none of the provider's keys signed it")?;
    jws.payload().ok_or_else(|| Invalid::new("its payload is not base64url"))
}

fn time(seconds: f64) -> Timestamp {
    Timestamp::from_seconds(seconds as i64)
}
