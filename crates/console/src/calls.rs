//! What pages and actions share: reading the request, calling the admin API, and asking first.

use axum::http::{Method, StatusCode};
use serde_json::Value;
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::Digest;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{Acted, Next};
use super::ui::{Cell, Field, Form, Link, Page, Panel, Part, Table, items, text, with_query};

const PAGE_SIZE: &str = "25";
/// With more apps than this, an app is named by its id and not picked from a list.
const APPS_OFFERED: &str = "200";

impl Console {
    pub(super) fn param(&self, name: &str) -> Option<&str> {
        self.visit.params.get(name)
    }

    pub(super) fn required(&self, name: &str) -> Result<&str, Problem> {
        self.param(name).ok_or_else(|| Problem::bad_request(format!("{name} is required")))
    }

    /// Those of `names` that the request has a value for.
    pub(super) fn filters(&self, names: &[&'static str]) -> Vec<(&'static str, &str)> {
        let given = names.iter().filter_map(|name| Some((*name, self.param(name)?.trim())));
        given.filter(|(_, value)| !value.is_empty()).collect()
    }

    /// The submitted `fields`, as the admin API takes them.
    pub(super) fn read(&self, fields: &[Field]) -> Result<Value, Problem> {
        Ok(Field::read_all(fields, &self.visit.params)?.into())
    }

    /// The record that an edit form is about. A form holds every field, so saving an old one would
    /// silently undo what somebody has changed since.
    pub(super) async fn get_unless_changed(&self, path: &[&str]) -> Result<Value, Problem> {
        let current = self.get(path).await?;
        if self.visit.params.get("version").is_some_and(|shown| shown != version_of(&current)) {
            let cause = "somebody changed this while your page was open, so nothing was saved: open it again to see their change";
            return Err(Problem::new(axum::http::StatusCode::CONFLICT, cause));
        }
        Ok(current)
    }

    /// Only those that differ from `current`, so that the audit log shows what really changed.
    pub(super) fn read_changes(&self, fields: &[Field], current: &Value) -> Result<Value, Problem> {
        let mut changes = Field::read_all(fields, &self.visit.params)?;
        changes.retain(|name, value| current.get(name) != Some(&*value));
        Ok(changes.into())
    }

    /// Only those that were filled in, so that the rest get their defaults.
    pub(super) fn read_filled(&self, fields: &[Field]) -> Result<Value, Problem> {
        let mut filled = Field::read_all(fields, &self.visit.params)?;
        let is_blank = |value: &Value| value.is_null() || value.as_array().is_some_and(Vec::is_empty);
        filled.retain(|name, value| !is_blank(value) || fields.iter().all(|field| field.name != name));
        Ok(filled.into())
    }

    pub(super) async fn get(&self, path: &[&str]) -> Result<Value, Problem> {
        self.api.get(path, &[]).await
    }

    /// Null if there is none.
    pub(super) async fn find(&self, path: &[&str]) -> Result<Value, Problem> {
        self.get(path).await.or_else(|problem| if problem.status == 404 { Ok(Value::Null) } else { Err(problem) })
    }

    /// The page of a list that the request's `cursor` asks for.
    pub(super) async fn list(&self, path: &[&str], filters: &[(&str, &str)]) -> Result<Value, Problem> {
        let paging = [("limit", PAGE_SIZE), ("cursor", self.param("cursor").unwrap_or_default())];
        self.api.get(path, &[filters, &paging].concat()).await
    }

    pub(super) async fn post(&self, path: &[&str], body: &Value) -> Result<Value, Problem> {
        self.api.send(Method::POST, path, body).await
    }

    pub(super) async fn put(&self, path: &[&str], body: &Value) -> Result<Value, Problem> {
        self.api.send(Method::PUT, path, body).await
    }

    pub(super) async fn patch(&self, path: &[&str], body: &Value) -> Result<Value, Problem> {
        self.api.send(Method::PATCH, path, body).await
    }

    pub(super) async fn delete(&self, path: &[&str]) -> Result<Value, Problem> {
        self.api.send(Method::DELETE, path, &Value::Null).await
    }

    /// `table` with links to the pages around `list`, which keep the request's filters.
    pub(super) fn paged(&self, mut table: Table, list: &Value, route: &str) -> Part {
        let is_filter = |name: &str| !matches!(name, "cursor" | "done");
        // The fields of a POST may be secrets, and never go in a link.
        let is_get = self.param("csrf_token").is_none();
        let mut query: Vec<_> = self.visit.params.iter().filter(|(name, _)| is_get && is_filter(name)).collect();
        if self.param("cursor").is_some() {
            table.pager.push(Link::new("First page", with_query(route, &query)));
        }
        if let Some(cursor) = list["next_cursor"].as_str() {
            query.push(("cursor", cursor));
            table.pager.push(Link::new("Next page", with_query(route, &query)));
        }
        Part::Table(table)
    }

    /// The users with this id or this username: two at most.
    pub(super) async fn users_called(&self, name: &str) -> Result<Vec<Value>, Problem> {
        let name = name.trim();
        if name.is_empty() {
            return Ok(Vec::new());
        }
        let mut users = items(&self.api.get(&["users"], &[("username", name)]).await?["items"]).to_vec();
        let by_id = self.find(&["users", name]).await?;
        if !by_id.is_null() && !users.contains(&by_id) {
            users.push(by_id);
        }
        Ok(users)
    }

    /// The id of the user whom the request means: by `subject` exactly, or by a typed `user`.
    pub(super) async fn chosen_user(&self) -> Result<Option<String>, Problem> {
        if let Some(subject) = self.param("subject") {
            return Ok(Some(subject.to_owned()));
        }
        let Some(name) = self.param("user") else { return Ok(None) };
        match self.users_called(name).await?.as_slice() {
            [user] => Ok(Some(text(&user["id"]))),
            [] => Err(Problem::bad_request(format!("no user has the username or id \"{name}\""))),
            _ => Err(Problem::new(
                StatusCode::CONFLICT,
                format!("\"{name}\" is one user's id and another's username: find the one you mean under Users"),
            )),
        }
    }

    pub(super) async fn required_user(&self) -> Result<String, Problem> {
        self.chosen_user().await?.ok_or_else(|| Problem::bad_request("a username or id is required"))
    }

    /// A user's username, or else the id.
    pub(super) async fn user_name(&self, id: &str) -> Result<String, Problem> {
        Ok(self.find(&["users", id]).await?["username"].as_str().unwrap_or(id).to_owned())
    }

    /// An app's name, or its id if it has been deleted.
    pub(super) async fn app_name(&self, id: &str) -> Result<String, Problem> {
        Ok(self.find(&["clients", id]).await?["name"].as_str().unwrap_or(id).to_owned())
    }

    /// An optional `client_id`.
    pub(super) async fn app_field(&self) -> Result<Field, Problem> {
        let apps = self.api.get(&["clients"], &[("limit", APPS_OFFERED)]).await?;
        if !apps["next_cursor"].is_null() {
            return Ok(Field::text("client_id", "App's client id"));
        }
        let mut options: Vec<_> =
            items(&apps["items"]).iter().map(|app| (text(&app["client_id"]), text(&app["name"]))).collect();
        options.sort_by_cached_key(|(_, name)| name.to_lowercase());
        let mut field = Field::select("client_id", "App", &[("", "Any app")]);
        field.options.extend(options);
        Ok(field)
    }

    pub(super) fn is_confirmed(&self) -> bool {
        self.param("confirmed") == Some("yes")
    }

    /// A page that sends this request again, confirmed.
    pub(super) fn ask(&self, question: String, consequence: &str, button: &str, back: &str) -> Acted {
        self.ask_with(self.confirmation(button, back), question, consequence, back)
    }

    /// As [`Self::ask`], with a confirmation that carries more than was sent.
    pub(super) fn ask_with(&self, confirmation: Form, question: String, consequence: &str, back: &str) -> Acted {
        let sent = self.visit.params.iter().filter(|(name, _)| !matches!(*name, "csrf_token" | "confirmed"));
        let form = sent.fold(confirmation, |form, (name, value)| form.with(name, value));
        let panel = Panel::plain().with(Part::Text(consequence.to_owned())).with(form);
        Ok(Page::new(question).under("Back", back).narrow().with(panel).into())
    }

    pub(super) fn confirmation(&self, button: &str, back: &str) -> Form {
        let form = Form::button(self.path.as_str(), button).with("confirmed", "yes").dangerous();
        Form { cancel: Some(back.to_owned()), ..form }
    }
}

/// Shows a secret for the only time. It reads nothing more, so nothing can fail and lose it.
pub(super) fn reveal(title: &str, advice: &str, values: &[(&str, &Value)], back: &str) -> Acted {
    let mut panel = Panel::new("Copy it now").lead(format!("It is not shown again. {advice}"));
    for (label, value) in values.iter().filter(|(_, value)| !value.is_null()) {
        panel = panel.with(Part::Copy((*label).to_owned(), text(value)));
    }
    let page = Page::new(title).under("Back", back).narrow().answers_post(back);
    Ok(Next::from(page.with(panel.with(Part::Onward(Link::new("Done", back))))))
}

pub(super) fn standing(record: &Value) -> Cell {
    if record["disabled"] == true { Cell::badge("warn", "Disabled") } else { Cell::badge("good", "Enabled") }
}

/// For an edit form's hidden `version` field.
pub(super) fn version_of(record: &Value) -> String {
    base64url(Digest::sha256(record.to_string().as_bytes()).0)
}
