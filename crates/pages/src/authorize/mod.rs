//! The authorization endpoint's pages (RFC 6749 §4.1.1): learn who the user is, collect the details that the scopes
//! need, get consent, and send the browser back to the app. The request itself is [`AuthorizationRequest`].

mod bearer;
mod consent;
mod details;
mod device;
mod host_login;
mod logout;
mod step_up;

use axum::Extension;
use axum::Router;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tokenwheel_core::Invalid;
use tokenwheel_core::client::Client;
use tokenwheel_core::methods::Methods;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_oauth::authorization::{
    Allowed, AuthorizationError, AuthorizationRequest, DEVICE_DENIED_ROUTE, HOST_RETURN_ROUTE, Prompt, ROUTE,
    UnfinishedLogins, find_client, host_login_page,
};
use tokenwheel_service::App;
use tokenwheel_service::ErrorCode::{AccessDenied, ConsentRequired, InteractionRequired, LoginRequired};
use tokenwheel_service::http::Params;
use tokenwheel_service::routes::Routes;

use self::consent::ConsentQuestion;
use self::details::DetailsForm;
use crate::kit::OnRepeat;
use crate::kit::{ErrorPage, PageError, PageRequest, ReturnTo, Submitted, to_app, with_page_headers};
use crate::sign_in;
use crate::sign_in::SignedIn;

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route(ROUTE, get(begin).post(begin_by_post))
        .route(HOST_RETURN_ROUTE, get(return_from_host))
        .route("/oauth/details", post(answer_details))
        .route("/oauth/consent", post(answer_consent))
        .merge(device::routes())
        .merge(logout::routes())
}

/// The authorization endpoint under another path, for the requests that `admit` lets in.
pub fn authorization_route(app: &App, path: &str, admit: fn(&Client, &Params) -> Result<(), Invalid>) -> Routes {
    let admitted = move |visit: PageRequest| async move {
        let client = find_client(&visit.catalog, &visit.params).await?;
        admit(&client, &visit.params).map_err(|cause| PageError::bad_request(cause.0))?;
        Ok::<_, PageError>(visit)
    };
    let by_get = move |visit: PageRequest| async move { begin(admitted(visit).await?).await };
    let by_post = move |visit: PageRequest| async move { begin_by_post(admitted(visit).await?).await };
    with_page_headers(Router::new().route(path, get(by_get).post(by_post)), app)
}

/// The user behind one authorization.
struct Authentication {
    user: User,
    /// A host need not say.
    authenticated_at: Option<Timestamp>,
    /// The secret of a host login, which serves this authorization alone.
    host_verifier: Option<String>,
    /// If `user` is an institution for which a person has signed in, that person's name.
    acting_person: Option<User>,
    /// See `Terms::upstream_login`.
    upstream_login: Option<String>,
    /// A host need not say.
    methods: Option<Methods>,
}

impl Authentication {
    /// Where to sign in as somebody else, unless a host logged the user in.
    fn switch_user(&self, request: &AuthorizationRequest) -> Option<String> {
        self.host_verifier.is_none().then(|| ReturnTo::new(&request.route_after_sign_in()).via(sign_in::ROUTE))
    }
}

async fn parse_request(visit: &PageRequest, sent: Params) -> Result<AuthorizationRequest, PageError> {
    Ok(AuthorizationRequest::check(&visit.app, &visit.catalog, Some(visit.address), sent).await?)
}

/// The request that the page's `return_to` leads back to, if it leads to one.
pub(crate) async fn awaiting_sign_in(visit: &PageRequest) -> Result<Option<AuthorizationRequest>, PageError> {
    match ReturnTo::of(&visit.params).as_str().split_once('?') {
        Some((ROUTE, query)) => parse_request(visit, Params::from_query(query)?).await.map(Some),
        _ => Ok(None),
    }
}

async fn begin(visit: PageRequest) -> Result<Response, PageError> {
    or_back_to_known_app(&visit, identify_user(&visit).await).await
}

/// RFC 9700 §4.11.2: an app that registered itself gets its errors if the user has allowed it before.
async fn or_back_to_known_app(
    visit: &PageRequest,
    outcome: Result<Response, PageError>,
) -> Result<Response, PageError> {
    if let Err(PageError::Unsent(error)) = &outcome
        && let Some(signed_in) = SignedIn::of(visit).await?
        && visit.app.store.consent(&signed_in.user.id, &error.client_id).await?.is_some()
    {
        return Ok(to_app(error.answer.clone()));
    }
    outcome
}

async fn identify_user(visit: &PageRequest) -> Result<Response, PageError> {
    let request = parse_request(visit, visit.params.clone()).await?;
    // Only a hint that cannot be read brings these two together.
    if request.prompts(Prompt::None) && request.prompts(Prompt::Login) {
        return Err(request
            .callback
            .refuse(LoginRequired, "id_token_hint is not signed by a key of this server")
            .into());
    }
    if let Some(login_url) = host_login_page(&visit.app, &request.client) {
        return host_login::begin(visit, &request, login_url).await;
    }
    match own_login(visit, &request).await? {
        Some(login) => proceed(visit, &request, login).await,
        // OpenID Connect Core §3.1.2.6.
        None if request.prompts(Prompt::None) => {
            Err(request.callback.refuse(LoginRequired, "nobody is signed in, or not as this request needs").into())
        }
        None => Ok(visit.go_to(&ReturnTo::new(&request.route_after_sign_in()).via(sign_in::ROUTE))),
    }
}

/// The sign-in on these pages, if it will do for `request`.
async fn own_login(visit: &PageRequest, request: &AuthorizationRequest) -> Result<Option<Authentication>, PageError> {
    let found = SignedIn::of(visit).await?.filter(|signed_in| {
        // The wrong user gets one chance to sign in as the right one.
        request.accepts_login_at(signed_in.authenticated_at(), signed_in.upstream_login().is_some())
            && (request.expects(&signed_in.user) || request.was_sent_to_sign_in())
    });
    Ok(found.map(|signed_in| Authentication {
        authenticated_at: Some(signed_in.authenticated_at()),
        upstream_login: signed_in.upstream_login(),
        methods: signed_in.methods(),
        user: signed_in.user,
        host_verifier: None,
        acting_person: None,
    }))
}

/// Another site's POST comes without our `SameSite=Lax` cookies. The GET that follows has them.
async fn begin_by_post(visit: PageRequest) -> Result<Response, PageError> {
    let request = parse_request(&visit, visit.params.clone()).await?;
    Ok(visit.go_to(&request.route()))
}

async fn return_from_host(visit: PageRequest) -> Result<Response, PageError> {
    let (request, login) = host_login::resume(&visit).await?;
    proceed(&visit, &request, login).await
}

/// The steps that follow once the user is known.
async fn proceed(
    visit: &PageRequest,
    request: &AuthorizationRequest,
    login: Authentication,
) -> Result<Response, PageError> {
    device::check_browser(visit, request)?;
    // OpenID Connect Core §3.1.2.2.
    if !request.expects(&login.user) {
        host_login::spend(visit, login.host_verifier.as_deref()).await?;
        return Err(request.callback.refuse(LoginRequired, "the user is not the one whom id_token_hint names").into());
    }
    if step_up::is_needed(request, &login) {
        return step_up::begin(visit, request, &login).await;
    }
    let login = &match bearer::settle(visit, request, login).await? {
        Ok(login) => login,
        Err(choice) => return Ok(choice),
    };
    if !request.client.settings.admits(&login.user.standing) {
        host_login::spend(visit, login.host_verifier.as_deref()).await?;
        return Err(not_admitted(request, login));
    }
    let question = ConsentQuestion::new(visit, request, login).await?;
    let (is_settled, details) = (question.scopes.settled().is_some(), DetailsForm::of(&question));
    // OpenID Connect Core §3.1.2.6.
    if request.prompts(Prompt::None) && !(is_settled && details.is_empty()) {
        host_login::spend(visit, login.host_verifier.as_deref()).await?;
        return Err(if is_settled {
            request.callback.refuse(InteractionRequired, "the user has details to fill in").into()
        } else {
            request.callback.refuse(ConsentRequired, "the user has not yet allowed this access").into()
        });
    }
    if details.is_empty() { ask_or_finish(&question).await } else { Ok(details.page()) }
}

/// A device goes on waiting, since a member can still enter its code.
fn not_admitted(request: &AuthorizationRequest, login: &Authentication) -> PageError {
    match request.device {
        None => request.callback.refuse(AccessDenied, "the user is not in a group that may use this app").into(),
        Some(_) => PageError::Page(ErrorPage {
            status: StatusCode::FORBIDDEN,
            title: "This account may not use this app",
            advice: "It is open only to some groups. Ask whoever runs this service, or start again as somebody else.",
            detail: None,
            restart: login.switch_user(request),
        }),
    }
}

async fn ask_or_finish(question: &ConsentQuestion<'_>) -> Result<Response, PageError> {
    match question.scopes.settled() {
        Some(scope) => finish(question, question.grant_settled(&scope).await?).await,
        None => Ok(question.page()),
    }
}

async fn finish(question: &ConsentQuestion<'_>, scope: ScopeSet) -> Result<Response, PageError> {
    let ConsentQuestion { visit, request, login, .. } = question;
    host_login::spend(visit, login.host_verifier.as_deref()).await?;
    let allowed = Allowed {
        user: &login.user,
        acting_person: login.acting_person.as_ref(),
        authenticated_at: login.authenticated_at,
        upstream_login: login.upstream_login.clone(),
        methods: login.methods.clone(),
        caller: visit.caller.clone(),
        scope,
    };
    if let Some(device) = &request.device {
        device.allow(&visit.app, &visit.catalog.keys, allowed).await?;
        return Ok(visit.go_to(device::ALLOWED_ROUTE));
    }
    let unfinished = UnfinishedLogins::of(&visit.catalog, visit.address);
    let browser = logout::mark_browser(visit, &login.user.id);
    let (code, answer) = request.issue_code(&visit.app, &unfinished, allowed, browser).await?;
    let is_spent = request.is_pushed() || login.host_verifier.is_some();
    let on_repeat =
        if is_spent { OnRepeat::ReplaceCode(code.expose_secret().to_owned()) } else { OnRepeat::HandleAgain };
    Ok((Extension(on_repeat), to_app(answer)).into_response())
}

async fn answer_details(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let (request, login) = resume(&visit, visit.params.get("decision") != Some("deny")).await?;
    let user = match DetailsForm::of(&ConsentQuestion::new(&visit, &request, &login).await?).save().await? {
        Ok(user) => user,
        Err(page_with_faults) => return Ok(page_with_faults),
    };
    let login = Authentication { user, ..login };
    ask_or_finish(&ConsentQuestion::new(&visit, &request, &login).await?).await
}

async fn answer_consent(Submitted(visit): Submitted) -> Result<Response, PageError> {
    let (request, login) = resume(&visit, visit.params.get("decision") == Some("allow")).await?;
    let question = ConsentQuestion::new(&visit, &request, &login).await?;
    finish(&question, question.record_answer().await?).await
}

/// The request and the login that a submitted page belongs to.
async fn resume(visit: &PageRequest, user_goes_on: bool) -> Result<(AuthorizationRequest, Authentication), PageError> {
    let query = visit.params.get("request").unwrap_or_default();
    let request = parse_request(visit, Params::from_query(query)?).await?;
    device::check_browser(visit, &request)?;
    let login = match host_login_page(&visit.app, &request.client) {
        Some(_) => host_login::login_for(visit, &request).await?,
        None => own_login(visit, &request).await?,
    };
    if !user_goes_on {
        host_login::spend(visit, login.as_ref().and_then(|login| login.host_verifier.as_deref())).await?;
        let has_allowed_before = match &login {
            Some(login) => visit.app.store.consent(&login.user.id, &request.client.id).await?.is_some(),
            None => false,
        };
        device::deny(visit, &request).await?;
        if request.device.is_some() {
            return Err(visit.divert_to(DEVICE_DENIED_ROUTE));
        }
        request.deny(&visit.app).await?;
        return Err(match request.callback.refuse(AccessDenied, visit.app.profiles.of(&request.client).denial) {
            AuthorizationError::Unsent(error) if has_allowed_before => PageError::ToApp(error.answer),
            other => other.into(),
        });
    }
    if let Some(login) = login
        && !step_up::is_needed(&request, &login)
        && let Ok(login) = bearer::settle(visit, &request, login).await?
        && request.client.settings.admits(&login.user.standing)
    {
        return Ok((request, login));
    }
    // The login ended while the page was open, or the user has left a group or gained an institution to choose from.
    Err(visit.divert_to(&request.route()))
}
