//! An authorization request (RFC 6749 §4.1.1), checked against its client.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokenwheel_core::bearer::Bearer;
use tokenwheel_core::client::{Client, GrantType};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::User;
use tokenwheel_core::{Invalid, methods, openid};
use tokenwheel_service::ErrorCode::InvalidRequest;
use tokenwheel_service::http::{ClientAddress, Params};
use tokenwheel_service::{App, ErrorCode};
use tokenwheel_store::Catalog;

use super::callback::Callback;
use super::device::{PARAMETER, WaitingDevice};
use super::params::{AuthorizationParams, Prompt, encode};
use super::pushed::{OpenedRequest, PushedRequest};
use super::{AuthorizationError, ROUTE, SealedQuery, host_login_page};
use crate::registration::client_for_authorization;

/// Our own parameter: when the browser was sent to sign in. Forging it gains nothing, since a pushed
/// request has a time of its own and any other can be edited anyway. `auth_time` stays true.
const SENT_TO_SIGN_IN: &str = "tw_asked_at";
/// Our own parameter: the institution that the user picked. Forging it gains nothing, since their role in it is checked.
const CHOSEN_BEARER: &str = "tw_for";
/// The node or the provider that saw the sign-in may have a slower clock.
const CLOCK_LEEWAY_SECONDS: u32 = 60;

pub struct AuthorizationRequest {
    pub client: Arc<Client>,
    /// What is asked for, with the client's defaults and additions.
    pub scope: ScopeSet,
    pub prompt: Vec<Prompt>,
    pub only_selects_account: bool,
    /// Whom the tokens are for, if the app says.
    bearer: Option<Bearer>,
    chosen_bearer: Option<String>,
    /// How many seconds ago the user may have last proved who they are.
    pub max_age: Option<u32>,
    /// The user whom the app expects.
    pub subject: Option<String>,
    pub(super) resources: Vec<String>,
    pub callback: Callback,
    pub(super) code_challenge: Option<String>,
    pub(super) pushed: Option<OpenedRequest>,
    /// Set if the answer goes to a device, and no code is issued.
    pub device: Option<WaitingDevice>,
    pub(super) params: Params,
    sent_to_sign_in_at: Option<Timestamp>,
    now: Timestamp,
}

impl AuthorizationRequest {
    /// Any page can be the first to name a metadata document, so each counts the fetch against its visitor's `address`.
    pub fn check<'a>(
        app: &'a App,
        catalog: &'a Catalog,
        address: Option<ClientAddress>,
        sent: Params,
    ) -> BoxFuture<'a, Result<Self, AuthorizationError>> {
        Box::pin(async move {
            let chosen_bearer = sent.get(CHOSEN_BEARER).map(str::to_owned);
            if let Some(handle) = sent.get(PARAMETER) {
                return Ok(Self { chosen_bearer, ..Self::for_device(app, catalog, handle).await? });
            }
            let client = enabled(
                client_for_authorization(app, catalog, address, client_id(&sent)?)
                    .await
                    .map_err(AuthorizationError::before_callback)?,
            )?;
            let sent_to_sign_in_at =
                sent.get(SENT_TO_SIGN_IN).and_then(|at| at.parse().ok()).map(Timestamp::from_millis);
            // RFC 9126 §4: whatever else came with a pushed request does not count.
            let (pushed, params) = match PushedRequest::open(app, catalog, &client, &sent).await? {
                Some((opened, params)) => (Some(opened), params),
                None => (None, sent),
            };
            let callback = Callback::verify(&client, &params, &app.issuer)?;
            if pushed.as_ref().is_some_and(|pushed| pushed.is_denied) {
                return Err(callback.refuse(ErrorCode::AccessDenied, app.profiles.of(&client).denial));
            }
            // RFC 9126 §6.
            if client.settings.require_pushed_requests && pushed.is_none() {
                return Err(callback.refuse(InvalidRequest, "this client must push its authorization requests"));
            }
            let checked = AuthorizationParams::check(app, catalog, &client, &params)
                .map_err(|error| callback.refuse(error.code, &error.description()))?;
            let AuthorizationParams {
                scope,
                bearer,
                prompt,
                only_selects_account,
                max_age,
                subject,
                resources,
                code_challenge,
            } = checked;
            catalog.check_scopes_readable(scope.as_str(), &client.settings)?;
            Ok(Self {
                client,
                scope,
                bearer,
                chosen_bearer,
                prompt,
                only_selects_account,
                max_age,
                subject,
                resources,
                callback,
                code_challenge,
                pushed,
                device: None,
                params,
                sent_to_sign_in_at,
                now: app.now(),
            })
        })
    }

    /// Whatever else came with the handle does not count.
    async fn for_device(app: &App, catalog: &Catalog, handle: &str) -> Result<Self, AuthorizationError> {
        let device = WaitingDevice::of_handle(app, catalog, handle).await?;
        let client = device.client(app, catalog).await?;
        catalog.check_scopes_readable(device.ticket.payload.scope.as_str(), &client.settings)?;
        let mut params = Params::default();
        params.default_to(PARAMETER, handle);
        Ok(Self {
            callback: Callback::verify(&client, &params, &app.issuer)?,
            client,
            scope: device.ticket.payload.scope.clone(),
            bearer: device.ticket.payload.bearer.clone(),
            chosen_bearer: None,
            prompt: Vec::new(),
            only_selects_account: false,
            max_age: None,
            subject: None,
            resources: device.ticket.payload.resources.clone(),
            code_challenge: None,
            pushed: None,
            device: Some(device),
            params,
            sent_to_sign_in_at: None,
            now: app.now(),
        })
    }

    /// Takes a stored [`Self::query`] back, and checks it again.
    pub async fn from_query(app: &App, catalog: &Catalog, stored: &SealedQuery) -> Result<Self, AuthorizationError> {
        let query = stored
            .open(&catalog.keys)
            .ok_or_else(|| AuthorizationError::bad_request("the stored request cannot be read"))?;
        Self::check(app, catalog, None, Params::from_query(&query)?).await
    }

    /// Whether the user should be told that the app keeps its access, though `offline_access` is not among its scopes.
    /// A device's request no longer shows whether it asked.
    pub fn implies_offline_access(&self) -> bool {
        let asked = self
            .params
            .get("scope")
            .is_some_and(|scope| scope.split([' ', ',']).any(|name| name == openid::OFFLINE_ACCESS));
        (asked || self.device.is_some())
            && !self.scope.contains(openid::OFFLINE_ACCESS)
            && self.client.settings.allows(GrantType::RefreshToken)
    }

    /// Whom the tokens are for, as far as the app and the user have said.
    pub fn bearer(&self) -> Option<Bearer> {
        let Bearer { kind, id } = self.bearer.clone()?;
        Some(Bearer { kind, id: id.or_else(|| self.chosen_bearer.clone()) })
    }

    pub fn login_hint(&self) -> Option<&str> {
        self.params.get("login_hint")
    }

    /// The value that the app suggests for a user attribute.
    pub fn suggestion(&self, app: &App, attribute: &str) -> Option<&str> {
        self.params.get((app.profiles.of(&self.client).prefill_parameter)(attribute)?)
    }

    /// Whether the client lets people sign up here. One whose users log in at a host does not.
    pub fn offers_sign_up(&self, app: &App) -> bool {
        self.client.settings.allow_sign_up && host_login_page(app, &self.client).is_none()
    }

    /// RFC 9470 §5: what `acr_values` asks for is treated as needed.
    pub fn needs_second_step(&self) -> bool {
        self.client.settings.require_second_step
            || self.device.as_ref().is_some_and(|device| device.ticket.payload.second_step.is_some())
            || self.params.get("acr_values").is_some_and(methods::asks_for_second_step)
    }

    pub fn prompts(&self, prompt: Prompt) -> bool {
        self.prompt.contains(&prompt)
    }

    /// Whether a login at that time is recent enough (OpenID Connect Core §3.1.2.1).
    pub fn accepts_login_at(&self, authenticated_at: Timestamp, at_provider: bool) -> bool {
        let max_age =
            if at_provider && self.was_sent_to_sign_in() { self.allowed_age_at_provider() } else { self.allowed_age() };
        let Some(max_age) = max_age else { return true };
        match self.sent_to_sign_in_at {
            None => max_age > 0 && self.now <= authenticated_at.plus_seconds(max_age),
            Some(sent_at) => is_within(
                max_age,
                authenticated_at,
                self.pushed.as_ref().map_or(sent_at, |pushed| sent_at.max(pushed.at)),
            ),
        }
    }

    /// The same for a login that this request caused, at `asked_at`.
    pub fn is_recent(&self, authenticated_at: Timestamp, asked_at: Timestamp) -> bool {
        self.allowed_age().is_none_or(|age| is_within(age, authenticated_at, asked_at))
    }

    /// `None` if a login of any age will do.
    pub fn allowed_age(&self) -> Option<u32> {
        if self.prompts(Prompt::Login) { Some(0) } else { self.max_age }
    }

    /// Picking an account at a provider needs no new proof there.
    pub fn allowed_age_at_provider(&self) -> Option<u32> {
        if self.only_selects_account { self.max_age } else { self.allowed_age() }
    }

    pub fn was_sent_to_sign_in(&self) -> bool {
        self.sent_to_sign_in_at.is_some()
    }

    pub fn query(&self) -> String {
        self.query_with(self.sent_to_sign_in_at, self.chosen_bearer.as_deref())
    }

    fn query_with(&self, sent_to_sign_in_at: Option<Timestamp>, chosen_bearer: Option<&str>) -> String {
        let query = match &self.pushed {
            Some(pushed) => pushed.query.clone(),
            None => encode(self.params.iter().filter(|(name, _)| !matches!(*name, SENT_TO_SIGN_IN | CHOSEN_BEARER))),
        };
        let mut query = form_urlencoded::Serializer::new(query);
        query.extend_pairs(chosen_bearer.map(|id| (CHOSEN_BEARER, id)));
        query.extend_pairs(sent_to_sign_in_at.map(|at| (SENT_TO_SIGN_IN, at.millis().to_string()))).finish()
    }

    /// The route of the same request, for the institution with this id.
    pub fn route_for(&self, institution: &str) -> String {
        format!("{ROUTE}?{}", self.query_with(self.sent_to_sign_in_at, Some(institution)))
    }

    /// Where this request starts again.
    pub fn route(&self) -> String {
        format!("{ROUTE}?{}", self.query())
    }

    /// The route of the same request, which a sign-in from now on satisfies.
    pub fn route_after_sign_in(&self) -> String {
        format!("{ROUTE}?{}", self.query_with(Some(self.now), None))
    }

    /// Whether this is the user whom `id_token_hint` names, if it names one.
    pub fn expects(&self, user: &User) -> bool {
        self.subject.as_ref().is_none_or(|subject| *subject == user.id)
    }
}

fn is_within(max_age: u32, authenticated_at: Timestamp, asked_at: Timestamp) -> bool {
    asked_at <= authenticated_at.plus_seconds(max_age).plus_seconds(CLOCK_LEEWAY_SECONDS)
}

/// RFC 6749 §4.1.2.1: until the client and its redirect URI are certain, errors are pages.
pub async fn find_client(catalog: &Catalog, params: &Params) -> Result<Arc<Client>, AuthorizationError> {
    let id = client_id(params)?;
    enabled(if Invalid::check_id("client_id", id).is_ok() { catalog.client(id).await? } else { None })
}

fn client_id(params: &Params) -> Result<&str, AuthorizationError> {
    for name in ["client_id", "redirect_uri"] {
        if params.iter().filter(|(sent, _)| *sent == name).count() > 1 {
            return Err(AuthorizationError::bad_request(format!("the parameter {name} is sent more than once")));
        }
    }
    params.get("client_id").ok_or_else(|| AuthorizationError::bad_request("the parameter client_id is missing"))
}

fn enabled(client: Option<Arc<Client>>) -> Result<Arc<Client>, AuthorizationError> {
    match client {
        Some(client) if client.settings.disabled => Err(AuthorizationError::bad_request("this client is disabled")),
        Some(client) => Ok(client),
        None => Err(AuthorizationError::bad_request("no client has this client_id")),
    }
}
