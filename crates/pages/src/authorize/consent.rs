//! Which scopes the user grants: from earlier answers if they settle it, or else by asking.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::client::{ConsentPolicy, GrantType};
use tokenwheel_core::consent::{Consent, ConsentRequest};
use tokenwheel_core::openid::OFFLINE_ACCESS;
use tokenwheel_core::registration::Registration;
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_oauth::authorization::{AuthorizationRequest, Prompt};
use url::Url;

use super::Authentication;
use crate::kit::{ErrorPage, Layout, PageError, PageRequest};

const SEAL_PURPOSE: &str = "consent page";

/// What one client asks of one user.
pub(super) struct ConsentQuestion<'a> {
    pub(super) visit: &'a PageRequest,
    pub(super) request: &'a AuthorizationRequest,
    pub(super) login: &'a Authentication,
    pub(super) scopes: ConsentRequest,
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
    /// Set if the person who is signed in answers for it.
    institution: Option<&'a str>,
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
        let earlier = visit.app.store.consent(&login.user.id, &request.client.id).await?;
        let ask_again = request.prompts(Prompt::Consent);
        let mut scopes = ConsentRequest::new(
            &visit.catalog.scopes,
            &request.client.settings,
            &login.user,
            &request.scope,
            ask_again,
            earlier,
        );
        if !request.prompts(Prompt::None) {
            scopes.ask_again_if_unticked();
        }
        Ok(Self { visit, request, login, scopes })
    }

    /// Takes from settled scopes those that the user would not fill in, and remembers them as declined. Records
    /// a consent that nobody was asked for, where the client needs one.
    pub(super) async fn grant_settled(&self, settled: &ScopeSet) -> Result<ScopeSet, PageError> {
        let (granted, answer) = self.scopes.leave_out_incomplete(settled).map_err(|_| self.out_of_date())?;
        if let Some(answer) = answer {
            self.remember(answer).await?;
        }
        // Such a client can later get tokens for the user by itself, which needs a record even if nobody was asked.
        let client = &self.request.client;
        if client.settings.consent == ConsentPolicy::Skip
            && client.settings.allows(GrantType::ClientCredentials)
            && self.visit.app.profiles.of(client).read_bearer.is_some()
        {
            self.remember(Consent { granted: granted.clone(), ..Consent::default() }).await?;
        }
        Ok(granted)
    }

    /// A scope in words for the user.
    pub(super) fn label<'s>(&'s self, name: &'s str) -> &'s str {
        self.visit.catalog.scopes.meaning(name, &self.request.client.settings).description.unwrap_or(name)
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
        let rows =
            self.scopes.offered.iter().filter(|name| !self.scopes.incomplete.contains(name)).map(|name| ScopeRow {
                name,
                label: self.label(name),
                required: self.scopes.required.contains(name),
                ticked: !self.scopes.stays_declined(name),
            });
        let implied = request.implies_offline_access().then(|| ScopeRow {
            name: OFFLINE_ACCESS,
            label: self.label(OFFLINE_ACCESS),
            required: true,
            ticked: true,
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
            username: login.acting_person.as_ref().unwrap_or(&login.user).display_name(),
            institution: login.acting_person.as_ref().map(|_| login.user.institution_name()),
            switch_user: login.switch_user(request),
            scopes: rows.chain(implied).collect(),
            left_out: self.scopes.incomplete.iter().map(|name| self.label(name)).collect(),
            restart: request.route(),
            destination: request.callback.destination(),
            user_code: request.device.as_ref().map(|device| device.user_code.for_display()),
        };
        visit.form(StatusCode::OK, &page)
    }

    /// Reads the submitted page, remembers the answer and gives the granted scopes.
    pub(super) async fn record_answer(&self) -> Result<ScopeSet, PageError> {
        let visit = self.visit;
        let shown = visit.params.get("shown").unwrap_or_default();
        if !visit.browser.has_sealed(&visit.catalog.keys, SEAL_PURPOSE, &self.facts(), shown) {
            return Err(self.out_of_date());
        }
        let is_ticked = |name: &str| visit.params.iter().any(|field| field == ("scope", name));
        let answer = self.scopes.answer(is_ticked).map_err(|_| self.out_of_date())?;
        self.remember(answer.clone()).await?;
        Ok(answer.granted)
    }

    async fn remember(&self, answer: Consent) -> Result<(), PageError> {
        let Self { visit, request, login, .. } = self;
        visit.app.store.record_consent(&login.user.id, &request.client.id, answer, visit.now).await?;
        Ok(())
    }

    /// All that the page showed. An answer counts only while none of it has changed.
    fn facts(&self) -> String {
        let [offered, required, incomplete] =
            [&self.scopes.offered, &self.scopes.required, &self.scopes.incomplete].map(ScopeSet::as_str);
        [&self.login.user.id, &self.request.query(), &self.request.callback.uri, offered, required, incomplete]
            .join("\n")
    }
}
