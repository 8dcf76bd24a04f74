//! The last step: an authorization code, sent to the app (RFC 6749 §4.1.2).

use axum::response::Response;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_store::Ticket;

use super::{AuthorizationRequest, Login, UnfinishedLogins};
use crate::oauth::{AuthorizationCode, CODE_LIFETIME_SECONDS};
use crate::pages::response::redirect;
use crate::pages::stop::Stop;
use crate::pages::visit::Visit;

pub(super) async fn issue(
    visit: &Visit,
    request: &AuthorizationRequest,
    login: &Login,
    scope: ScopeSet,
) -> Result<Response, Stop> {
    if let Some(pushed) = &request.pushed {
        pushed.spend(&visit.app, visit.now).await?;
        if request.client.settings.is_open_to_strangers() {
            UnfinishedLogins::of(&visit.catalog, visit.address).finish(&visit.app).await?;
        }
    }
    let code = AuthorizationCode {
        scope,
        redirect_uri: request.callback.uri.clone(),
        redirect_uri_given: request.callback.uri_given,
        code_challenge: request.code_challenge.clone(),
        dpop_key: request.params.get("dpop_jkt").map(str::to_owned),
        resources: request.resources.clone(),
        nonce: request.params.get("nonce").map(str::to_owned),
        authenticated_at: login.authenticated_at,
    };
    let ticket = Ticket::new(code, visit.now, CODE_LIFETIME_SECONDS).for_client(&request.client).for_user(&login.user);
    let code = visit.app.store.issue_ticket(ticket).await?;
    Ok(redirect(&request.callback.with(&[("code", code.expose_secret())])))
}
