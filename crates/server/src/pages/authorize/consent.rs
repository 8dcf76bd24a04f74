//! Which scopes the user grants: from earlier answers if they settle it, or else by asking.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::client::ConsentPolicy;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_store::Consent;

use super::{AuthorizationRequest, Login, Prompt};
use crate::pages::response::Layout;
use crate::pages::sign_in;
use crate::pages::stop::{ErrorPage, Stop};
use crate::pages::visit::Visit;

const SEAL_PURPOSE: &str = "consent page";

/// What one client asks of one user.
pub(super) struct Question<'a> {
    visit: &'a Visit,
    request: &'a AuthorizationRequest,
    login: &'a Login,
    /// The part of the request that this client and this user may hold.
    offered: ScopeSet,
    /// The part of `offered` that cannot be unticked.
    required: ScopeSet,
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
    username: &'a str,
    switch_user: Option<String>,
    scopes: Vec<ScopeRow<'a>>,
    destination: String,
}

struct ScopeRow<'a> {
    name: &'a str,
    label: &'a str,
    required: bool,
    ticked: bool,
}

impl<'a> Question<'a> {
    pub(super) async fn new(
        visit: &'a Visit,
        request: &'a AuthorizationRequest,
        login: &'a Login,
    ) -> Result<Self, Stop> {
        let (rules, client) = (&visit.catalog.scopes, &request.client);
        let offered = rules.permitted(&request.scope, &client.settings, Some(&login.user.standing));
        let required = offered.filter(|name| {
            client.settings.added_scopes.contains(name) || rules.get(name).is_some_and(|scope| scope.required)
        });
        let earlier = visit.app.store.consent(&login.user.id, &client.id).await?;
        Ok(Self { visit, request, login, offered, required, earlier })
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

    pub(super) fn page(&self) -> Response {
        let Self { visit, request, login, .. } = self;
        let rows = self.offered.iter().map(|name| ScopeRow {
            name,
            label: visit.catalog.scopes.get(name).and_then(|scope| scope.description.as_deref()).unwrap_or(name),
            required: self.required.contains(name),
            ticked: !self.stays_declined(name),
        });
        let page = ConsentPage {
            layout: visit.layout(),
            csrf_token: visit.csrf_token(),
            request: request.query(),
            shown: visit.browser.seal(&visit.catalog.keys, SEAL_PURPOSE, &self.facts()),
            login_verifier: login.host_verifier.as_deref(),
            client_name: &request.client.settings.name,
            username: login.user.display_name(),
            switch_user: login.host_verifier.is_none().then(|| request.after_sign_in().via(sign_in::ROUTE)),
            scopes: rows.collect(),
            destination: request.callback.destination(),
        };
        visit.form(StatusCode::OK, &page)
    }

    /// Reads the submitted page, remembers the answer and gives the granted scopes.
    pub(super) async fn record_answer(&self) -> Result<ScopeSet, Stop> {
        let Self { visit, request, login, .. } = self;
        let shown = visit.params.get("shown").unwrap_or_default();
        if !visit.browser.has_sealed(&visit.catalog.keys, SEAL_PURPOSE, &self.facts(), shown) {
            return Err(Stop::Page(ErrorPage {
                status: StatusCode::CONFLICT,
                title: "That page is out of date",
                advice: "The account or the access changed while the page was open, so nothing was shared.",
                detail: None,
                restart: Some(request.route()),
            }));
        }
        let ticked = |name: &str| visit.params.iter().any(|field| field == ("scope", name));
        let granted = self.offered.filter(|name| self.required.contains(name) || ticked(name));
        let answer =
            Consent { declined: self.offered.filter(|name| !granted.contains(name)), granted: granted.clone() };
        visit.app.store.record_consent(&login.user.id, &request.client.id, answer, visit.now).await?;
        Ok(granted)
    }

    /// A declined scope that has since become required is asked for again.
    fn stays_declined(&self, name: &str) -> bool {
        !self.required.contains(name) && self.earlier.as_ref().is_some_and(|earlier| earlier.declined.contains(name))
    }

    /// All that the page showed. An answer counts only while none of it has changed.
    fn facts(&self) -> String {
        [&self.login.user.id, &self.request.query(), self.offered.as_str(), self.required.as_str()].join("\n")
    }
}
