//! The `resource` parameter (RFC 8707 §2).

use tokenwheel_core::audience::{Audience, check_resource};
use tokenwheel_core::client::Client;
use tokenwheel_service::ErrorCode::InvalidTarget;
use tokenwheel_service::http::Params;
use tokenwheel_service::{App, OAuthError};

/// The client's audiences that `params` name. Empty if they name none.
pub(crate) fn requested(app: &App, client: &Client, params: &Params) -> Result<Vec<String>, OAuthError> {
    if params.get("resource").is_none() {
        return Ok(Vec::new());
    }
    let allowed = Audience::of_client(&client.settings, app.issuer.as_str());
    let picked =
        params.all("resource").try_for_each(check_resource).and_then(|()| allowed.pick(params.all("resource")));
    picked.map_err(|cause| InvalidTarget.because(cause.0))
}

pub(super) fn not_granted(resource: &str) -> OAuthError {
    InvalidTarget.because(format!("the resource '{resource}' was not named at the login"))
}
