//! The path of one request through the checks: app key, token and proof.

use http::request::Parts;
use http::{HeaderMap, HeaderValue, Response, header};

use crate::challenge::{Offer, Schemes};
use crate::clock::unix_seconds;
use crate::dpop::Route;
use crate::error::VerifyError;
use crate::jwt;
use crate::token::AccessToken;
use crate::verifier::Verifier;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scheme {
    Bearer,
    Dpop,
}

impl Verifier {
    /// Checks a request's token, its DPoP proof and its app key, as far as it needs them. The URI
    /// must have the path that the request arrived with. Answer an error with [`Self::refusal`].
    pub async fn verify_request(&self, request: &Parts) -> Result<AccessToken, VerifyError> {
        self.verify_nested(request, "").await
    }

    /// Checks the bearer token in a request's `Authorization` header (RFC 6750 §2.1), and its app
    /// key if it needs one. DPoP takes [`Self::verify_request`].
    pub async fn verify_headers(&self, headers: &HeaderMap) -> Result<AccessToken, VerifyError> {
        self.check(headers, None).await
    }

    /// Checks a request's app key alone, and gives the id of the client that it belongs to.
    pub fn verify_app_key(&self, headers: &HeaderMap) -> Result<String, VerifyError> {
        let feed = self.0.feed.as_ref();
        let feed = feed.ok_or_else(|| VerifyError::unavailable("app keys come through the revocation feed"))?;
        let (keys, freshness) = feed.app_keys();
        match freshness.and_then(|()| keys.holder(headers))? {
            (_, app) if app.disabled => Err(VerifyError::AppKey),
            (client_id, _) => Ok(client_id.to_owned()),
        }
    }

    /// Like [`VerifyError::to_response`], but with all that this verifier offers: DPoP, a nonce and its metadata.
    pub fn refusal<B: Default>(&self, request: &Parts, error: &VerifyError) -> Response<B> {
        self.refuse(error, self.uses_dpop(&request.headers), "")
    }

    pub(crate) async fn verify_nested(&self, request: &Parts, prefix: &str) -> Result<AccessToken, VerifyError> {
        let route = Route { method: request.method.as_str(), prefix, path: request.uri.path() };
        self.check(&request.headers, Some(route)).await
    }

    pub(crate) fn uses_dpop(&self, headers: &HeaderMap) -> bool {
        self.0.dpop.is_some() && matches!(credentials(headers, true), Ok((Scheme::Dpop, _)))
    }

    pub(crate) fn refuse<B: Default>(&self, error: &VerifyError, used_dpop: bool, scope: &str) -> Response<B> {
        // RFC 9449 §7.2: an error goes with the scheme that was tried.
        let schemes = match &self.0.dpop {
            None => Schemes::Bearer,
            Some(_) if used_dpop || self.0.rules.require_dpop => Schemes::Dpop,
            Some(_) => Schemes::Both,
        };
        let metadata_url = self.0.metadata.as_ref().map(|metadata| metadata.url.as_str());
        let scope = if metadata_url.is_some() { scope } else { "" };
        let mut response = Offer { schemes, metadata_url, scope }.refuse(error);
        if *error == VerifyError::NonceRequired {
            self.add_nonce(response.headers_mut());
        }
        response
    }

    pub(crate) fn add_nonce(&self, headers: &mut HeaderMap) {
        let nonces = self.0.dpop.as_ref().and_then(|dpop| dpop.nonces.as_ref());
        let nonce = nonces.map(|nonces| nonces.at(unix_seconds(&*self.0.clock) as i64));
        if let Some(value) = nonce.and_then(|nonce| HeaderValue::try_from(nonce).ok()) {
            headers.insert("dpop-nonce", value);
        }
    }

    async fn check(&self, headers: &HeaderMap, route: Option<Route<'_>>) -> Result<AccessToken, VerifyError> {
        let dpop = self.0.dpop.as_ref().zip(route);
        let sent = credentials(headers, dpop.is_some());
        let token = self.check_token_and_app_key(headers, sent.as_ref().map(|(_, text)| text.as_str())).await?;
        match (sent?, dpop) {
            ((Scheme::Dpop, text), Some((dpop, route))) => {
                let thumbprint = token.claims.dpop_key()?;
                Box::pin(dpop.check(headers, route, &text, thumbprint, &*self.0.clock)).await?;
            }
            _ => token.claims.check_bearer(self.0.rules.require_dpop)?,
        }
        Ok(token)
    }

    async fn check_token_and_app_key(
        &self,
        headers: &HeaderMap,
        text: Result<&str, &VerifyError>,
    ) -> Result<AccessToken, VerifyError> {
        let verify = async { self.0.check_token(text.map_err(VerifyError::clone)?).await };
        let Some(feed) = &self.0.feed else { return verify.await };
        let (keys, freshness) = feed.app_keys();
        let holder = || freshness.clone().and_then(|()| keys.holder(headers));
        let always = self.0.rules.require_app_key;
        if always {
            holder()?;
        }
        let verified = verify.await;
        // A fault in the app key comes before anything that would be a 401.
        let client_id = match &verified {
            Ok(token) => token.claims.client_id.clone(),
            Err(
                VerifyError::Expired | VerifyError::Revoked | VerifyError::WrongAudience | VerifyError::NotYetValid,
            ) => text.ok().and_then(jwt::client_id),
            // With no genuine token to name the client, the app key does.
            Err(error @ (VerifyError::Missing | VerifyError::Invalid { .. } | VerifyError::UnknownKey))
                if keys.is_sent(headers) =>
            {
                let forbidden = holder()?.1.forbid_never_issued_tokens && matches!(error, VerifyError::Invalid { .. });
                return if forbidden { Err(VerifyError::NeverIssued) } else { verified };
            }
            Err(_) => None,
        };
        let must_match = keys.is_required_by(client_id.as_deref()) || (always && verified.is_ok());
        if must_match && Some(holder()?.0) != client_id.as_deref() {
            return Err(VerifyError::AppKey);
        }
        verified
    }
}

fn credentials(headers: &HeaderMap, accepts_dpop: bool) -> Result<(Scheme, String), VerifyError> {
    let mut values = headers.get_all(header::AUTHORIZATION).iter();
    let value = values.next().ok_or(VerifyError::Missing)?;
    if values.next().is_some() {
        return Err(VerifyError::Ambiguous);
    }
    match String::from_utf8_lossy(value.as_bytes()).split_once(' ') {
        Some((name, token)) if name.eq_ignore_ascii_case("Bearer") => Ok((Scheme::Bearer, token.trim().to_owned())),
        Some((name, token)) if name.eq_ignore_ascii_case("DPoP") && accepts_dpop => {
            Ok((Scheme::Dpop, token.trim().to_owned()))
        }
        _ => Err(VerifyError::Missing),
    }
}
