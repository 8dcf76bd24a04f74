//! Protected resource metadata (RFC 9728).

use axum_core::response::{IntoResponse, Response};
use http::header;
use serde_json::json;
use tokenwheel_jose::algorithm;

use crate::error::BuildError;
use crate::remote::secure_url;
use crate::verifier::Rules;

/// The document that tells clients where to get a token for this API. Serve it at [`Self::path`],
/// behind no layer. In axum it is a handler. See [`Builder::resource_metadata`](crate::Builder::resource_metadata).
#[derive(Clone, Debug)]
pub struct ResourceMetadata {
    pub(crate) url: url::Url,
    json: String,
}

impl ResourceMetadata {
    pub(crate) fn new(rules: &Rules, scope: &str, accepts_dpop: bool) -> Result<Self, BuildError> {
        const WHAT: &str = "for resource metadata, the audience";
        let mut url = secure_url(WHAT, &rules.audience)?;
        // RFC 9728 §1.2.
        if url.query().or(url.fragment()).is_some() {
            return Err(BuildError::Configuration(format!("{WHAT} must have no query or fragment")));
        }
        // RFC 9728 §3.1.
        let path = if url.path() == "/" { "" } else { url.path() };
        url.set_path(&format!("/.well-known/oauth-protected-resource{path}"));
        // RFC 9728 §2.
        let mut document = json!({
            "resource": rules.audience,
            "authorization_servers": [rules.issuer],
            "bearer_methods_supported": ["header"],
        });
        if !scope.trim().is_empty() {
            document["scopes_supported"] = scope.split_ascii_whitespace().collect();
        }
        if accepts_dpop {
            document["dpop_signing_alg_values_supported"] = json!(algorithm::NAMES);
            document["dpop_bound_access_tokens_required"] = rules.require_dpop.into();
        }
        Ok(Self { url, json: document.to_string() })
    }

    /// Where clients look for it on the audience's origin, such as `/.well-known/oauth-protected-resource/mcp`.
    pub fn path(&self) -> &str {
        self.url.path()
    }

    /// The document, for a server that is not axum.
    pub fn json(&self) -> &str {
        &self.json
    }
}

/// Pages on any origin may read it.
impl IntoResponse for ResourceMetadata {
    fn into_response(self) -> Response {
        let headers = [(header::CONTENT_TYPE, "application/json"), (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")];
        (headers, self.json).into_response()
    }
}
