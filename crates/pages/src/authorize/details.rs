//! The page on which a user fills in the attributes that the requested scopes need.

use askama::Template;
use axum::http::StatusCode;
use axum::response::Response;
use tokenwheel_core::openid;
use tokenwheel_core::sharing::{AttributeFormat, value_of};
use tokenwheel_core::user::User;
use tokenwheel_store::StoreError;

use super::consent::ConsentQuestion;
use crate::kit::{Layout, PageError};

const SEAL_PURPOSE: &str = "details page";

/// The attributes that the user lacks. Only these can be written.
pub(super) struct DetailsForm<'a> {
    question: &'a ConsentQuestion<'a>,
    groups: Vec<Group<'a>>,
}

/// The fields that one scope is the first to need.
struct Group<'a> {
    label: String,
    fields: Vec<Field<'a>>,
}

struct Field<'a> {
    attribute: &'a str,
    /// A scope that cannot be unticked needs it.
    required: bool,
    value: &'a str,
    fault: Option<String>,
}

#[derive(Template)]
#[template(path = "details.html")]
struct DetailsPage<'a> {
    layout: Layout<'a>,
    csrf_token: String,
    request: String,
    shown: String,
    login_verifier: Option<&'a str>,
    client_name: &'a str,
    self_asserted: bool,
    username: &'a str,
    switch_user: Option<String>,
    groups: &'a [Group<'a>],
    has_optional_fields: bool,
    max_chars: usize,
    error: Option<&'a str>,
}

impl<'a> DetailsForm<'a> {
    pub(super) fn of(question: &'a ConsentQuestion<'a>) -> Self {
        let (visit, request, user) = (question.visit, question.request, &question.login.user);
        let lacking = |scope: &str| visit.catalog.scopes.lacking(scope, &request.client.settings, user);
        let required: Vec<&str> = question.scopes.required.iter().flat_map(lacking).collect();
        let (mut groups, mut seen) = (Vec::new(), Vec::new());
        for scope in question.scopes.awaiting_details().iter() {
            let mut fields = Vec::new();
            for attribute in lacking(scope) {
                if !seen.contains(&attribute) {
                    seen.push(attribute);
                    let value = request.suggestion(&visit.app, attribute).unwrap_or_default();
                    fields.push(Field { attribute, required: required.contains(&attribute), value, fault: None });
                }
            }
            if !fields.is_empty() {
                groups.push(Group { label: question.label(scope).to_owned(), fields });
            }
        }
        Self { question, groups }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub(super) fn page(&self) -> Response {
        self.render(StatusCode::OK, None)
    }

    /// Stores what was submitted and gives the user as they now are, or else the page with its faults.
    pub(super) async fn save(mut self) -> Result<Result<User, Response>, PageError> {
        let (visit, user) = (self.question.visit, &self.question.login.user);
        let shown = visit.params.get("shown").unwrap_or_default();
        if !visit.browser.has_sealed(&visit.catalog.keys, SEAL_PURPOSE, &self.facts(), shown) {
            return Err(self.question.out_of_date());
        }
        for field in self.groups.iter_mut().flat_map(|group| &mut group.fields) {
            field.value = visit.params.get(&field.name()).unwrap_or_default().trim();
            if field.required || !field.value.is_empty() {
                let checked = AttributeFormat::of(field.attribute).check(&field.label(), field.value, visit.now);
                field.fault = checked.err().map(|cause| format!("{cause}."));
            }
        }
        if self.fields().any(|field| field.fault.is_some()) {
            return Ok(Err(self.render(StatusCode::BAD_REQUEST, Some("Nothing was saved. Check the marked fields."))));
        }

        let filled = self.fields().filter(|field| !field.value.is_empty());
        let values: Vec<_> = filled.map(|field| (field.attribute.to_owned(), field.value.to_owned())).collect();
        let saved = visit.app.store.update_user(&user.id, visit.now, move |user| {
            for (name, value) in values {
                // Checked again under the user's lock: the operator may have set it meanwhile.
                if value_of(&user.attributes, &name).is_none() {
                    openid::mark_unverified(&mut user.attributes, &name);
                    user.attributes.insert(name, value.into());
                }
            }
            Ok(())
        });
        match saved.await {
            // A new epoch means that the login was revoked meanwhile.
            Ok(Some(saved)) if saved.epoch == user.epoch => Ok(Ok(saved)),
            Ok(_) => Err(self.question.out_of_date()),
            Err(StoreError::Invalid(_)) => {
                Ok(Err(self.render(StatusCode::BAD_REQUEST, Some("Your account has no room for these details."))))
            }
            Err(our_trouble) => Err(our_trouble.into()),
        }
    }

    fn render(&self, status: StatusCode, error: Option<&str>) -> Response {
        let ConsentQuestion { visit, request, login, .. } = self.question;
        let page = DetailsPage {
            layout: visit.layout(),
            csrf_token: visit.csrf_token(),
            request: request.query(),
            self_asserted: request.client.settings.registration.is_self_asserted(),
            shown: visit.browser.seal(&visit.catalog.keys, SEAL_PURPOSE, &self.facts()),
            login_verifier: login.host_verifier.as_deref(),
            client_name: &request.client.settings.name,
            username: login.acting_person.as_ref().unwrap_or(&login.user).display_name(),
            switch_user: login.switch_user(request),
            groups: &self.groups,
            has_optional_fields: self.fields().any(|field| !field.required),
            max_chars: AttributeFormat::MAX_CHARS,
            error,
        };
        visit.form(status, &page)
    }

    fn fields(&self) -> impl Iterator<Item = &Field<'a>> {
        self.groups.iter().flat_map(|group| &group.fields)
    }

    /// Details go only to the account that the page showed.
    fn facts(&self) -> String {
        format!("{}\n{}", self.question.login.user.id, self.question.request.query())
    }
}

impl Field<'_> {
    /// The prefix keeps an attribute from taking the name of one of the form's own fields.
    fn name(&self) -> String {
        format!("attribute.{}", self.attribute)
    }

    /// `date_of_birth` reads "Date of birth".
    fn label(&self) -> String {
        let mut words = self.attribute.chars().map(|c| if c == '_' { ' ' } else { c });
        words.next().into_iter().flat_map(char::to_uppercase).chain(words).collect()
    }

    fn input_type(&self) -> &'static str {
        match AttributeFormat::of(self.attribute) {
            AttributeFormat::Email => "email",
            AttributeFormat::BirthDate => "date",
            AttributeFormat::Text | AttributeFormat::WalletAddress => "text",
        }
    }
}
