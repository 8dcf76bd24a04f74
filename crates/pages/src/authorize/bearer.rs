//! A request for an institution's tokens: the person who signs in answers for one that they own or administer.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::bearer::Bearer;
use tokenwheel_core::user::{User, UserKind};
use tokenwheel_oauth::authorization::{AuthorizationRequest, Prompt};
use tokenwheel_service::ErrorCode::{AccessDenied, InteractionRequired};

use super::{Authentication, host_login};
use crate::kit::{Layout, PageError, PageRequest};

#[derive(Template)]
#[template(path = "choose_institution.html")]
struct ChoicePage<'a> {
    layout: Layout<'a>,
    client_name: &'a str,
    csrf_token: String,
    request: String,
    username: &'a str,
    switch_user: Option<String>,
    /// Names and routes.
    choices: Vec<(&'a str, String)>,
}

/// The login as that of the user whom the tokens are for, or else the page on which to choose that user.
pub(super) async fn settle(
    visit: &PageRequest,
    request: &AuthorizationRequest,
    login: Authentication,
) -> Result<Result<Authentication, Response>, PageError> {
    let Some(bearer) = request.bearer().filter(|bearer| !bearer.matches(&login.user)) else { return Ok(Ok(login)) };
    let institutions = match <[User; 1]>::try_from(run_by(visit, &login.user, &bearer).await?) {
        Ok([user]) => {
            return Ok(Ok(Authentication { user, acting_person: Some(login.user), ..login }));
        }
        Err(none_or_several) => none_or_several,
    };
    // A choice starts the request again, and so gets a host login of its own.
    host_login::spend(visit, login.host_verifier.as_deref()).await?;
    if institutions.is_empty() {
        return Err(refusal(request, bearer.kind));
    }
    // OpenID Connect Core §3.1.2.6.
    if request.prompts(Prompt::None) {
        return Err(request.callback.refuse(InteractionRequired, "the user has an organization to choose").into());
    }
    let choices = institutions.iter().map(|user| (user.institution_name(), request.route_for(&user.id))).collect();
    let page = ChoicePage {
        layout: visit.layout(),
        client_name: &request.client.settings.name,
        csrf_token: visit.csrf_token(),
        request: request.query(),
        username: login.user.display_name(),
        switch_user: login.switch_user(request),
        choices,
    };
    Ok(Err(visit.form(StatusCode::OK, &page)))
}

async fn run_by(visit: &PageRequest, person: &User, bearer: &Bearer) -> Result<Vec<User>, PageError> {
    let mut found = Vec::new();
    for membership in person.memberships().filter(|membership| membership.may_connect_apps()) {
        let institution = visit.app.store.institution(membership.institution).await?;
        found.extend(institution.filter(|institution| bearer.matches(institution)));
    }
    Ok(found)
}

/// A device goes on waiting, since somebody who has the right can still enter its code.
fn refusal(request: &AuthorizationRequest, kind: UserKind) -> PageError {
    let (cause, advice) = match kind {
        UserKind::Institution => (
            "the user is not an owner or admin of such an organization",
            "The device asks for an organization's access. One of its owners or admins must enter the code.",
        ),
        UserKind::Person => {
            ("the user is not a person", "The device asks for a person's access, so a person must enter the code.")
        }
    };
    match request.device {
        Some(_) => PageError::page(StatusCode::FORBIDDEN, "This account cannot connect the device", advice),
        None => request.callback.refuse(AccessDenied, cause).into(),
    }
}
