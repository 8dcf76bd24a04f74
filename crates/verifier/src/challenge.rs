//! The answer to a refused request (RFC 6750 §3, RFC 9449 §7.1, RFC 9470 §3, RFC 9728 §5.1).

use http::{HeaderValue, Response, header};
use tokenwheel_jose::algorithm;

use crate::error::VerifyError;

/// What a challenge says about the API. The default is `Bearer` and no more.
#[derive(Default)]
pub(crate) struct Offer<'a> {
    pub(crate) schemes: Schemes,
    pub(crate) metadata_url: Option<&'a str>,
    /// What the route needs.
    pub(crate) scope: &'a str,
}

#[derive(Default)]
pub(crate) enum Schemes {
    #[default]
    Bearer,
    /// The error goes with `Bearer`, which comes first because some clients read no further.
    Both,
    Dpop,
}

impl Offer<'_> {
    /// The error is also in the extensions, so that a layer can complete a handler's refusal.
    pub(crate) fn refuse<B: Default>(&self, error: &VerifyError) -> Response<B> {
        let mut response = Response::new(B::default());
        *response.status_mut() = error.status();
        response.extensions_mut().insert(error.clone());
        let headers = response.headers_mut();
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        match error {
            VerifyError::Unavailable { .. } => headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1")),
            _ => headers.insert(header::WWW_AUTHENTICATE, self.challenges(error)),
        };
        response
    }

    fn challenges(&self, error: &VerifyError) -> HeaderValue {
        let (code, description, algorithms) = (code(error), error.to_string(), algorithm::NAMES.join(" "));
        let scope = match error {
            VerifyError::InsufficientScope { required } => required.as_str(),
            _ => self.scope.trim(),
        };
        let (acr_values, max_age) = match error {
            VerifyError::InsufficientUserAuthentication { acr_values, max_age } => {
                (acr_values.as_deref(), max_age.map(|age| age.as_secs().to_string()))
            }
            _ => (None, None),
        };
        let fault = [
            ("error", code),
            ("error_description", code.and(Some(description.as_str()))),
            ("acr_values", acr_values),
            ("max_age", max_age.as_deref()),
        ];
        let hints = [("scope", Some(scope)), ("resource_metadata", self.metadata_url)];
        let algs = [("algs", Some(algorithms.as_str()))];
        let text = match self.schemes {
            Schemes::Bearer => challenge("Bearer", &[&fault, &hints]),
            Schemes::Both => [challenge("Bearer", &[&fault, &hints]), challenge("DPoP", &[&algs, &hints])].join(", "),
            Schemes::Dpop => challenge("DPoP", &[&fault, &algs, &hints]),
        };
        HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static("Bearer"))
    }
}

fn code(error: &VerifyError) -> Option<&'static str> {
    Some(match error {
        // RFC 6750 §3.1: no error code for a request with no credentials.
        VerifyError::Missing => return None,
        VerifyError::AppKey => "invalid_app_key",
        VerifyError::Ambiguous => "invalid_request",
        VerifyError::InsufficientScope { .. } => "insufficient_scope",
        VerifyError::InsufficientUserAuthentication { .. } => "insufficient_user_authentication",
        VerifyError::InvalidProof { .. } => "invalid_dpop_proof",
        VerifyError::NonceRequired => "use_dpop_nonce",
        _ => "invalid_token",
    })
}

/// A value that is empty, or could break out of its quotes, is left out.
fn challenge(scheme: &str, groups: &[&[(&str, Option<&str>)]]) -> String {
    let quotable = |byte: u8| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\';
    let quoted = groups.iter().copied().flatten().filter_map(|(name, value)| {
        value
            .filter(|value| !value.is_empty() && value.bytes().all(quotable))
            .map(|value| format!(r#"{name}="{value}""#))
    });
    format!("{scheme} {}", quoted.collect::<Vec<_>>().join(", ")).trim_end().to_owned()
}
