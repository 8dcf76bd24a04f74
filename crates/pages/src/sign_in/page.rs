//! `/sign-in`: offers the ways in, and hands a submitted form to the one that was chosen.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::methods;
use tokenwheel_oauth::authorization::AuthorizationRequest;
use tokenwheel_oauth::upstream::SignInRequirements;
use tokenwheel_service::email_confirmation;
use tokenwheel_store::Provider;

use super::{WayIn, after_first_step, finish, forgot_password, passkey, password, provider, sign_up, signed_in};
use crate::kit::allow_script;
use crate::kit::webauthn::{Ceremony, RelyingParty};
use crate::kit::{FormError, Layout, PageError, PageRequest, ReturnTo, Submitted};
use crate::{account, authorize};

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    return_to: &'a str,
    client_name: Option<&'a str>,
    self_asserted: bool,
    confirms_identity: bool,
    confirms_email: bool,
    username: &'a str,
    form_error: Option<&'a FormError>,
    providers: &'a [Provider],
    sign_up: Option<String>,
    forgot_password: String,
    ceremony: Option<Ceremony>,
}

/// Shows the form to a signed-in browser too, which is how it changes user or meets `prompt=login`.
pub(super) async fn show(visit: PageRequest) -> Result<Response, PageError> {
    form(&visit, authorize::awaiting_sign_in(&visit).await?.as_ref(), None).await
}

pub(super) async fn submit(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let request = authorize::awaiting_sign_in(&visit).await?;
    let return_to = ReturnTo::of(&visit.params);
    if let Some(provider_id) = visit.params.get("provider") {
        let needs_proof = confirms_identity(&visit).await? && !only_adds_second_step(&visit).await?;
        let requirements = requirements(request.as_ref(), needs_proof);
        return provider::begin(&visit, provider_id, requirements, &return_to, None).await;
    }
    let form_error = if visit.params.get("credential").is_some() {
        match passkey::authenticate(&visit).await? {
            Ok(user) => return Ok(finish(&visit, &user, WayIn::Passkey, Some(methods::PASSKEY), &return_to).await?),
            Err(form_error) => form_error,
        }
    } else {
        match password::authenticate(&visit).await? {
            Ok(user) => return Ok(after_first_step(&visit, &user, WayIn::Password, &return_to).await?),
            Err(form_error) => form_error,
        }
    };
    form(&visit, request.as_ref(), Some(&form_error)).await
}

/// What the waiting request or page needs of a login at a provider.
fn requirements(request: Option<&AuthorizationRequest>, confirms_identity: bool) -> SignInRequirements<'_> {
    match request {
        Some(request) => SignInRequirements {
            max_age: request.allowed_age_at_provider(),
            selects_account: request.only_selects_account,
            login_hint: request.login_hint(),
        },
        None => SignInRequirements { max_age: confirms_identity.then_some(0), ..SignInRequirements::default() },
    }
}

/// Whether the page that waits needs a fresh login. The console and the account page take any at first, and
/// send a signed-in browser here only when that will not do.
async fn confirms_identity(visit: &PageRequest) -> Result<bool, PageError> {
    let return_to = ReturnTo::of(&visit.params);
    let takes_any_at_first = matches!(return_to.as_str().split(['/', '?']).nth(1), Some("console" | "account"));
    Ok(return_to.as_str() == account::PROVIDERS_ROUTE
        || (takes_any_at_first && signed_in::user(visit).await?.is_some()))
}

/// See `SignedIn::allows`.
async fn only_adds_second_step(visit: &PageRequest) -> Result<bool, PageError> {
    let return_to = ReturnTo::of(&visit.params);
    Ok(account::SECOND_STEP_ROUTES.iter().any(|route| return_to.as_str().starts_with(route))
        && signed_in::user(visit).await?.is_some_and(|user| !user.has_own_password()))
}

async fn form(
    visit: &PageRequest,
    request: Option<&AuthorizationRequest>,
    form_error: Option<&FormError>,
) -> Result<Response, PageError> {
    let return_to = ReturnTo::of(&visit.params);
    let providers = provider::offered(visit).await?;
    let ceremony = match RelyingParty::of(visit) {
        Some(party) => Some(party.begin_using(None).await?),
        None => None,
    };
    let page = SignInPage {
        ceremony,
        confirms_email: return_to.as_str().starts_with(email_confirmation::ROUTE),
        forgot_password: return_to.via(forgot_password::ROUTE),
        confirms_identity: confirms_identity(visit).await?,
        layout: visit.layout(),
        csrf_token: visit.csrf_token(),
        return_to: return_to.as_str(),
        client_name: request.map(|request| request.client.settings.name.as_str()),
        self_asserted: request.is_some_and(|request| request.client.settings.registration.is_self_asserted()),
        username: visit.params.get("username").or(request.and_then(AuthorizationRequest::login_hint)).unwrap_or(""),
        form_error,
        providers: &providers,
        sign_up: sign_up::is_open(visit, request).then(|| return_to.via(sign_up::ROUTE)),
    };
    let response = FormError::mark(form_error, visit.form(StatusCode::OK, &page));
    Ok(if page.ceremony.is_some() { allow_script(response) } else { response })
}
