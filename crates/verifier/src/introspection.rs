//! Asks the server about a token (RFC 7662). Answers are not cached.

use std::time::Duration;

use serde::Deserialize;
use url::Url;

use crate::error::VerifyError;
use crate::remote::Remote;
use crate::token::AccessToken;

pub(crate) struct Introspection {
    pub(crate) remote: Remote,
    pub(crate) url: Url,
    /// The server is a Tokenwheel, which can say why a token is inactive.
    pub(crate) explains: bool,
}

#[derive(Deserialize)]
struct Verdict {
    active: bool,
    token_type: Option<String>,
    token_use: Option<String>,
    tokenwheel_reason: Option<String>,
}

impl Introspection {
    pub(crate) async fn ask(&self, token: &str) -> Result<AccessToken, VerifyError> {
        let mut form = vec![("token", token), ("token_type_hint", "access_token")];
        form.extend(self.explains.then_some(("tokenwheel_explain", "true")));
        // Also a 401: that is about our credentials, not about the caller's token.
        let failed = |error| {
            tracing::warn!(%error, "cannot introspect a token");
            VerifyError::unavailable(error)
        };
        let answer = self.remote.post(&self.url, &form, Duration::ZERO).await.map_err(failed)?;
        let verdict: Verdict = answer.json().map_err(failed)?;
        if !verdict.active {
            return Err(match verdict.tokenwheel_reason.as_deref() {
                None => VerifyError::invalid("the server calls it inactive"),
                Some("expired") => VerifyError::Expired,
                Some("unknown_key") => VerifyError::UnknownKey,
                // Any reason means that it was genuine.
                Some(_) => VerifyError::Revoked,
            });
        }
        // RFC 7662 §2.1: the hint does not stop a server from finding a refresh token.
        let is_access = |kind: &String| {
            ["bearer", "dpop", "access_token", "access"].iter().any(|name| kind.eq_ignore_ascii_case(name))
        };
        if !verdict.token_type.iter().chain(&verdict.token_use).all(is_access) {
            return Err(VerifyError::invalid("it is not an access token"));
        }
        let token = AccessToken::parse(answer.body);
        let token = token.ok_or_else(|| VerifyError::unavailable("the introspection answer is malformed"))?;
        // RFC 9449 §6.2. Without its key it would pass as a bearer token.
        if verdict.token_type.is_some_and(|kind| kind.eq_ignore_ascii_case("dpop")) {
            token.claims.dpop_key()?;
        }
        Ok(token)
    }
}
