//! Sends a browser to an upstream provider and takes it back, to sign in or to link an identity.

use axum::Extension;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokenwheel_core::chosen;
use tokenwheel_core::id::random_id;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_oauth::authorization::{SealedQuery, UnfinishedLogins};
use tokenwheel_oauth::upstream::{Assertion, SignInRequirements, Upstream, UpstreamError};
use tokenwheel_store::{AuditEntry, Identity, Provider, Recording, StoreError, Ticket, TicketKind};

use super::{WayIn, after_first_step};
use crate::kit::OnRepeat;
use crate::kit::{ErrorPage, ListenerAudience, PageError, PageRequest, ReturnTo, redirect, set_retry_after};
use crate::{account, sign_in};

const LIFETIME_SECONDS: u32 = 15 * 60;
const SEAL_PURPOSE: &str = "upstream sign-in";

/// A browser that is away at a provider. The ticket's secret is the `state`. The ticket names a user
/// only if that user is linking.
#[derive(Serialize, Deserialize)]
struct UpstreamSignIn {
    return_to: SealedQuery,
    /// The login at the provider must not be older.
    earliest_login: Option<Timestamp>,
    browser_seal: String,
}

impl TicketKind for UpstreamSignIn {
    const PREFIX: &'static str = "tw_state_";
}

pub(super) async fn offered(visit: &PageRequest) -> Result<Vec<Provider>, StoreError> {
    Ok(visit.app.store.providers().await?.into_iter().filter(|provider| is_offered(visit, provider)).collect())
}

/// The operators' own listener offers none, because a provider sends browsers back to the public one.
pub(crate) fn is_offered(visit: &PageRequest, provider: &Provider) -> bool {
    !provider.disabled && visit.audience != ListenerAudience::Operators
}

pub(crate) async fn begin(
    visit: &PageRequest,
    provider_id: &str,
    requirements: SignInRequirements<'_>,
    return_to: &ReturnTo,
    linking: Option<&User>,
) -> Result<Response, PageError> {
    let failure = Failure::new(provider_id, return_to, linking.is_some());
    let provider = find(visit, provider_id).await?.ok_or_else(|| failure.not_offered())?;
    if let Err(wait) = UnfinishedLogins::of(&visit.catalog, visit.address).begin(&visit.app).await? {
        let advice = "Too many were started from your network. Wait a few minutes.";
        let mut response = failure.page(StatusCode::TOO_MANY_REQUESTS, "Too many sign-ins", advice).render(&visit.app);
        set_retry_after(&mut response, wait);
        return Ok(response);
    }
    let upstream = Upstream::discover(&visit.app, &visit.catalog.keys, &provider).await;
    let upstream = upstream.map_err(|cause| failure.upstream(&cause))?;
    let pending = UpstreamSignIn {
        return_to: SealedQuery::new(&visit.catalog.keys, return_to.as_str())?,
        earliest_login: requirements.max_age.map(|seconds| visit.now.minus_seconds(seconds)),
        browser_seal: visit.browser.seal(&visit.catalog.keys, SEAL_PURPOSE, &facts(&provider, return_to.as_str())),
    };
    let mut ticket = Ticket::new(pending, visit.now, LIFETIME_SECONDS);
    if let Some(user) = linking {
        ticket = ticket.for_user(user);
    }
    let state = visit.app.store.issue_ticket(ticket).await?;
    let url = upstream.authorization_url(state.expose_secret(), &requirements);
    Ok((Extension(OnRepeat::HandleAgain), redirect(url.as_str())).into_response())
}

/// The redirect URI.
pub(super) async fn callback(Path(provider_id): Path<String>, visit: PageRequest) -> Result<Response, PageError> {
    let state = visit.params.get("state").unwrap_or_default();
    let unknown = Failure::new(&provider_id, &ReturnTo::new("/"), false);
    let provider = find(&visit, &provider_id).await?.ok_or_else(|| unknown.not_offered())?;
    // RFC 9700 §4.7.1 and §4.4.2.2: only this browser, and only by this provider's redirect URI.
    let ticket = visit.app.store.ticket::<UpstreamSignIn>(state).await?.ok_or_else(|| unknown.unusable())?;
    let (keys, browser_seal) = (&visit.catalog.keys, &ticket.payload.browser_seal);
    let route = ticket.payload.return_to.open(keys);
    let route =
        route.filter(|route| visit.browser.has_sealed(keys, SEAL_PURPOSE, &facts(&provider, route), browser_seal));
    let return_to = ReturnTo::new(&route.ok_or_else(|| unknown.unusable())?);
    let failure = Failure::new(&provider_id, &return_to, ticket.subject().is_some());
    if !visit.app.store.remove_ticket::<UpstreamSignIn>(state, visit.now).await? {
        return Err(failure.unusable());
    }
    let assertion = assertion(&visit, &provider, state, ticket.payload.earliest_login).await;
    let assertion = assertion.map_err(|cause| failure.upstream(&cause))?.ok_or_else(|| failure.cancelled())?;
    UnfinishedLogins::of(&visit.catalog, visit.address).finish(&visit.app).await?;

    let identity =
        Identity { provider: provider.id.clone(), upstream_subject: assertion.subject.clone(), created_at: visit.now };
    if ticket.subject().is_some() {
        return account::finish_linking(&visit, &ticket, identity).await;
    }
    let user = match visit.app.store.user_by_identity(&identity).await? {
        None if provider.create_users => {
            visit.app.store.create_user_for(identity, new_user(&provider, &assertion, visit.now)).await?
        }
        found => found,
    };
    let user = user.ok_or_else(|| failure.not_linked(&assertion.subject))?;
    if user.standing.disabled || user.is_for_programs() {
        let advice = "Ask whoever runs this service.";
        return Err(PageError::Page(failure.page(StatusCode::FORBIDDEN, "This account is disabled", advice)));
    }
    // A provider that gives no time may have had the user signed in for years.
    let authenticated_at = assertion.authenticated_at.unwrap_or_default();
    let way_in = WayIn::Provider { authenticated_at, mark: Some(assertion.login_mark(&provider)) };
    bring_up_to_date(&visit, &user, provider, assertion).await?;
    Ok(after_first_step(&visit, &user, way_in, &return_to).await?)
}

/// Most sign-ins change nothing, and so write nothing.
async fn bring_up_to_date(
    visit: &PageRequest,
    user: &User,
    provider: Provider,
    assertion: Assertion,
) -> Result<(), StoreError> {
    let mut updated = user.clone();
    assertion.update(&mut updated, &provider.options);
    if (&updated.standing, &updated.attributes) == (&user.standing, &user.attributes) {
        return Ok(());
    }
    let entry = AuditEntry::new(
        format!("provider:{}", provider.id),
        "user_updated_by_provider",
        Some(&user.id),
        json!({"groups": updated.standing.groups}),
        visit.now,
    );
    let change = move |user: &mut User| {
        assertion.update(user, &provider.options);
        Ok(())
    };
    Recording::new(entry).during(visit.app.store.update_user(&user.id, visit.now, change)).await.map(drop)
}

/// `None` if the user or the provider said no.
async fn assertion(
    visit: &PageRequest,
    provider: &Provider,
    state: &str,
    earliest_login: Option<Timestamp>,
) -> Result<Option<Assertion>, UpstreamError> {
    if visit.params.repeated().is_some() {
        return Err(UpstreamError::by_caller("the answer repeats a parameter"));
    }
    let upstream = Upstream::discover(&visit.app, &visit.catalog.keys, provider).await?;
    upstream.check_sender(visit.params.get("iss"))?;
    let code = match (visit.params.get("error"), visit.params.get("code")) {
        (Some("access_denied"), _) => return Ok(None),
        (Some(error), _) => return Err(UpstreamError::answered(error)),
        (None, code) => code.ok_or_else(|| UpstreamError::by_caller("the answer holds no code"))?,
    };
    let assertion = upstream.redeem(state, code).await?;
    if earliest_login.is_some_and(|earliest| !assertion.shows_login_since(earliest)) {
        return Err(UpstreamError::by_caller("a recent sign-in is needed, and the ID token's auth_time shows none"));
    }
    Ok(Some(assertion))
}

/// The provider's id starts the username, so that nobody can pick a name that belongs to somebody here.
fn new_user(provider: &Provider, assertion: &Assertion, now: Timestamp) -> User {
    let Assertion { subject, email, name, .. } = assertion;
    let username = format!("{}:{}", provider.id, email.as_ref().unwrap_or(subject));
    let known = [("email", email), ("name", name)].into_iter();
    let mut user = User {
        username: Some(username)
            .filter(|username| username.chars().count() <= 255 && chosen::check_username(username).is_ok()),
        attributes: known.filter_map(|(key, value)| Some((key.to_owned(), value.as_deref()?.into()))).collect(),
        ..User::new(random_id(), now)
    };
    assertion.update(&mut user, &provider.options);
    user
}

async fn find(visit: &PageRequest, id: &str) -> Result<Option<Provider>, StoreError> {
    Ok(offered(visit).await?.into_iter().find(|provider| provider.id == id))
}

fn facts(provider: &Provider, return_to: &str) -> String {
    [provider.id.as_str(), &provider.issuer, return_to].join("\n")
}

/// The pages that end an attempt, each with a way back to where it began.
struct Failure<'a> {
    provider_id: &'a str,
    restart: String,
}

impl<'a> Failure<'a> {
    fn new(provider_id: &'a str, return_to: &ReturnTo, linking: bool) -> Self {
        Self {
            provider_id,
            restart: if linking { return_to.as_str().to_owned() } else { return_to.via(sign_in::ROUTE) },
        }
    }

    fn not_offered(&self) -> PageError {
        PageError::Page(self.page(StatusCode::NOT_FOUND, "This way to sign in is not offered", "Choose another."))
    }

    fn unusable(&self) -> PageError {
        let title = "This sign-in is used, expired or from another browser";
        PageError::Page(self.page(StatusCode::BAD_REQUEST, title, "Check that cookies are allowed."))
    }

    fn cancelled(&self) -> PageError {
        let advice = "You cancelled it, or the provider does not let you use this service.";
        PageError::Page(self.page(StatusCode::FORBIDDEN, "The sign-in was not completed", advice))
    }

    fn not_linked(&self, subject: &str) -> PageError {
        let advice = "Sign in another way and link it on your account page, or give this to whoever runs the service.";
        let page = self.page(StatusCode::FORBIDDEN, "No account here is linked to that one", advice);
        PageError::Page(ErrorPage { detail: Some(format!("provider {}, subject {subject}", self.provider_id)), ..page })
    }

    fn upstream(&self, cause: &UpstreamError) -> PageError {
        tracing::warn!(provider = ?self.provider_id, %cause, "a sign-in through a provider failed");
        let advice = "If it happens again, tell whoever runs this service what it says below.";
        let status = if cause.is_callers { StatusCode::BAD_REQUEST } else { StatusCode::BAD_GATEWAY };
        let page = self.page(status, "The sign-in through the provider failed", advice);
        PageError::Page(ErrorPage { detail: Some(cause.to_string()), ..page })
    }

    fn page(&self, status: StatusCode, title: &'static str, advice: &'static str) -> ErrorPage {
        ErrorPage { status, title, advice, detail: None, restart: Some(self.restart.clone()) }
    }
}
