//! A request that needs a second step, from a user whose sign-in had none (RFC 9470 §4).

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::methods::Methods;
use tokenwheel_oauth::authorization::{AuthorizationRequest, Prompt};
use tokenwheel_service::ErrorCode::{InteractionRequired, LoginRequired};

use super::{Authentication, host_login};
use crate::kit::{Layout, PageError, PageRequest, ReturnTo, webauthn};
use crate::{account, sign_in};

#[derive(Template)]
#[template(path = "add_second_step.html")]
struct AddPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    request: String,
    client_name: &'a str,
    self_asserted: bool,
    username: &'a str,
    switch_user: Option<String>,
    add_passkey: Option<String>,
    add_totp: String,
}

pub(super) fn is_needed(request: &AuthorizationRequest, login: &Authentication) -> bool {
    request.needs_second_step() && !login.methods.as_ref().is_some_and(Methods::has_second_step)
}

pub(super) async fn begin(
    visit: &PageRequest,
    request: &AuthorizationRequest,
    login: &Authentication,
) -> Result<Response, PageError> {
    const CAUSE: &str = "the user's sign-in had no second step";
    // The app came to need one after the host had answered.
    if login.host_verifier.is_some() {
        host_login::spend(visit, login.host_verifier.as_deref()).await?;
        return Err(request.callback.refuse(LoginRequired, CAUSE).into());
    }
    // OpenID Connect Core §3.1.2.6.
    if request.prompts(Prompt::None) {
        return Err(request.callback.refuse(InteractionRequired, CAUSE).into());
    }
    if visit.app.store.second_steps(&login.user.id).await?.any() {
        return Ok(visit.go_to(&ReturnTo::new(&request.route_after_sign_in()).via(sign_in::ROUTE)));
    }
    let [add_passkey, add_totp] = account::SECOND_STEP_ROUTES.map(|route| ReturnTo::new(&request.route()).via(route));
    let page = AddPage {
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        request: request.query(),
        client_name: &request.client.settings.name,
        self_asserted: request.client.settings.registration.is_self_asserted(),
        username: login.user.display_name(),
        switch_user: login.switch_user(request),
        add_passkey: webauthn::is_available(&visit.app).then_some(add_passkey),
        add_totp,
    };
    Ok(visit.form(StatusCode::OK, &page))
}
