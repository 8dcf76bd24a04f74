//! Which scopes the user grants: from earlier answers if they settle it, or else by asking.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::client::ConsentPolicy;
use tokenwheel_core::registration::Registration;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_oauth::authorization::{AuthorizationRequest, Prompt};
use tokenwheel_store::Consent;
use url::Url;

use super::Authentication;
use crate::kit::{ErrorPage, Layout, PageError, PageRequest, ReturnTo};
use crate::sign_in;

const SEAL_PURPOSE: &str = "consent page";

/// What one client asks of one user.
pub(super) struct ConsentQuestion<'a> {
    pub(super) visit: &'a PageRequest,
    pub(super) request: &'a AuthorizationRequest,
    pub(super) login: &'a Authentication,
    /// The part of the request that this client and this user may hold.
    offered: ScopeSet,
    /// The part of `offered` that cannot be unticked.
    pub(super) required: ScopeSet,
    /// The part of `offered` for which the user lacks attributes. It is not granted while they do.
    incomplete: ScopeSet,
    earlier: Option<Consent>,
}

#[derive(Template)]
#[template(path = "consent.html")]
struct ConsentPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    request: String,
    shown: String,
    login_verifier: Option<&'a str>,
    client_name: &'a str,
    self_asserted: bool,
    /// The host of the client's metadata document, which is all that is known about it for sure.
    publisher: Option<String>,
    username: &'a str,
    switch_user: Option<String>,
    scopes: Vec<ScopeRow<'a>>,
    left_out: Vec<&'a str>,
    restart: String,
    destination: String,
    /// Set if a device asks (RFC 8628 §5.4).
    user_code: Option<String>,
}

struct ScopeRow<'a> {
    name: &'a str,
    label: &'a str,
    required: bool,
    ticked: bool,
}

impl<'a> ConsentQuestion<'a> {
    pub(super) async fn new(
        visit: &'a PageRequest,
        request: &'a AuthorizationRequest,
        login: &'a Authentication,
    ) -> Result<Self, PageError> {
        let (rules, client) = (&visit.catalog.scopes, &request.client);
        let offered = rules.permitted(&request.scope, &client.settings, Some(&login.user.standing));
        let required = offered.filter(|name| {
            client.settings.added_scopes.contains(name) || rules.meaning(name, &client.settings).required
        });
        let incomplete =
            offered.filter(|name| !rules.lacking(name, &client.settings, &login.user.attributes).is_empty());
        let earlier = visit.app.store.consent(&login.user.id, &client.id).await?;
        Ok(Self { visit, request, login, offered, required, incomplete, earlier })
    }

    /// The scopes to grant, if there is no need to ask.
    pub(super) fn settled(&self) -> Option<ScopeSet> {
        match self.request.client.settings.consent {
            ConsentPolicy::Skip => Some(self.offered.clone()),
            ConsentPolicy::Remember if !self.request.prompts(Prompt::Consent) => {
                let granted = &self.earlier.as_ref()?.granted;
                let answered = self.offered.iter().all(|name| granted.contains(name) || self.stays_declined(name));
                answered.then(|| self.offered.filter(|name| granted.contains(name)))
            }
            ConsentPolicy::Remember | ConsentPolicy::Always => None,
        }
    }

    /// The scopes that could be granted now, if the user filled in their attributes.
    pub(super) fn awaiting_details(&self) -> ScopeSet {
        self.settled().as_ref().unwrap_or(&self.offered).filter(|name| self.incomplete.contains(name))
    }

    /// Takes from settled scopes those that the user would not fill in, and remembers them as declined.
    pub(super) async fn leave_out_incomplete(&self, settled: &ScopeSet) -> Result<ScopeSet, PageError> {
        let Self { visit, request, login, .. } = self;
        self.check_required_are_complete()?;
        let declined = settled.filter(|name| self.incomplete.contains(name));
        if !declined.is_empty() && request.client.settings.consent == ConsentPolicy::Remember {
            let answer = Consent { declined, ..Consent::default() };
            visit.app.store.record_consent(&login.user.id, &request.client.id, answer, visit.now).await?;
        }
        Ok(settled.filter(|name| !self.incomplete.contains(name)))
    }

    /// A scope in words for the user.
    pub(super) fn label<'s>(&'s self, name: &'s str) -> &'s str {
        self.visit.catalog.scopes.meaning(name, &self.request.client.settings).description.unwrap_or(name)
    }

    /// Where to sign in as somebody else, unless a host logged the user in.
    pub(super) fn switch_user(&self) -> Option<String> {
        self.login
            .host_verifier
            .is_none()
            .then(|| ReturnTo::new(&self.request.route_after_sign_in()).via(sign_in::ROUTE))
    }

    pub(super) fn out_of_date(&self) -> PageError {
        PageError::Page(ErrorPage {
            status: StatusCode::CONFLICT,
            title: "That page is out of date",
            advice: "The account or the access changed while the page was open, so nothing was shared.",
            detail: None,
            restart: Some(self.request.route()),
        })
    }

    pub(super) fn page(&self) -> Response {
        let Self { visit, request, login, .. } = self;
        let rows = self.offered.iter().filter(|name| !self.incomplete.contains(name)).map(|name| ScopeRow {
            name,
            label: self.label(name),
            required: self.required.contains(name),
            ticked: !self.stays_declined(name),
        });
        let registration = request.client.settings.registration;
        let document = Url::parse(&request.client.id).ok().filter(|_| registration == Registration::Document);
        let page = ConsentPage {
            layout: visit.layout(),
            csrf_token: visit.csrf_token(),
            request: request.query(),
            shown: visit.browser.seal(&visit.catalog.keys, SEAL_PURPOSE, &self.facts()),
            login_verifier: login.host_verifier.as_deref(),
            client_name: &request.client.settings.name,
            self_asserted: registration.is_self_asserted(),
            publisher: document.as_ref().and_then(Url::host_str).map(str::to_owned),
            username: login.user.display_name(),
            switch_user: self.switch_user(),
            scopes: rows.collect(),
            left_out: self.incomplete.iter().map(|name| self.label(name)).collect(),
            restart: request.route(),
            destination: request.callback.destination(),
            user_code: request.device.as_ref().map(|device| device.user_code.for_display()),
        };
        visit.form(StatusCode::OK, &page)
    }

    /// Reads the submitted page, remembers the answer and gives the granted scopes.
    pub(super) async fn record_answer(&self) -> Result<ScopeSet, PageError> {
        let Self { visit, request, login, .. } = self;
        let shown = visit.params.get("shown").unwrap_or_default();
        if !visit.browser.has_sealed(&visit.catalog.keys, SEAL_PURPOSE, &self.facts(), shown) {
            return Err(self.out_of_date());
        }
        self.check_required_are_complete()?;
        let ticked = |name: &str| visit.params.iter().any(|field| field == ("scope", name));
        let granted = self
            .offered
            .filter(|name| !self.incomplete.contains(name) && (self.required.contains(name) || ticked(name)));
        let answer =
            Consent { declined: self.offered.filter(|name| !granted.contains(name)), granted: granted.clone() };
        visit.app.store.record_consent(&login.user.id, &request.client.id, answer, visit.now).await?;
        Ok(granted)
    }

    /// The details page insists on them, so this fails only if the operator has removed one since.
    fn check_required_are_complete(&self) -> Result<(), PageError> {
        if self.required.iter().any(|name| self.incomplete.contains(name)) { Err(self.out_of_date()) } else { Ok(()) }
    }

    /// A declined scope that has since become required is asked for again.
    fn stays_declined(&self, name: &str) -> bool {
        !self.required.contains(name) && self.earlier.as_ref().is_some_and(|earlier| earlier.declined.contains(name))
    }

    /// All that the page showed. An answer counts only while none of it has changed.
    fn facts(&self) -> String {
        let [offered, required, incomplete] = [&self.offered, &self.required, &self.incomplete].map(ScopeSet::as_str);
        [&self.login.user.id, &self.request.query(), &self.request.callback.uri, offered, required, incomplete]
            .join("\n")
    }
}
