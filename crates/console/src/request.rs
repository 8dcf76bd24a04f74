//! Reading a request: its parameters, its form, and the page of a list that it asks for.

use axum::http::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokenwheel_admin::{Fields, List, Paging};
use tokenwheel_core::encoding::base64url;
use tokenwheel_core::secret::Digest;
use tokenwheel_service::Problem;

use super::access::Console;
use super::commas;
use super::ui::{Field, Link, Part, Table, with_query};

const PAGE_SIZE: u32 = 25;

/// Just the named fields of one of the admin API's types, for a request that leaves the rest as
/// they are. The compiler checks their names and values.
macro_rules! some_fields {
    ($type:ident { $($name:ident: $value:expr),+ $(,)? }) => {{
        let typed = $type { $($name: $value,)+ ..$type::default() };
        tokenwheel_admin::Fields::from_iter([$((stringify!($name).to_owned(), serde_json::json!(typed.$name))),+])
    }};
}
pub(super) use some_fields;

impl Console {
    pub(super) fn param(&self, name: &str) -> Option<&str> {
        self.visit.params.get(name)
    }

    pub(super) fn required(&self, name: &str) -> Result<&str, Problem> {
        self.param(name).ok_or_else(|| Problem::bad_request(format!("{name} is required")))
    }

    /// A search form's field, unless it is blank.
    pub(super) fn filter(&self, name: &str) -> Option<&str> {
        self.param(name).map(str::trim).filter(|value| !value.is_empty())
    }

    /// One submitted field, for a typed request.
    pub(super) fn value<T: DeserializeOwned>(&self, field: &Field) -> Result<T, Problem> {
        parse(field.name, field.read(&self.visit.params)?)
    }

    /// The submitted `fields` by name, as the admin API takes them. `current` is their record, or null.
    pub(super) async fn read(&self, fields: &[Field], current: &Value) -> Result<Fields, Problem> {
        let mut record = Field::read_all(fields, &self.visit.params)?;
        let catalog = self.visit.app.store.catalog().await?;
        commas::split_lists(&mut record, fields, current, &catalog.scopes);
        Ok(record)
    }

    /// Only those that differ from `current`, so that the audit log shows what really changed.
    pub(super) async fn read_changes(&self, fields: &[Field], current: &Value) -> Result<Fields, Problem> {
        let mut changes = self.read(fields, current).await?;
        changes.retain(|name, value| current.get(name) != Some(&*value));
        Ok(changes)
    }

    /// Only those that were filled in, so that the rest get their defaults.
    pub(super) async fn read_filled(&self, fields: &[Field]) -> Result<Fields, Problem> {
        let mut filled = self.read(fields, &Value::Null).await?;
        let is_blank = |value: &Value| value.is_null() || value.as_array().is_some_and(Vec::is_empty);
        filled.retain(|name, value| !is_blank(value) || fields.iter().all(|field| field.name != name));
        Ok(filled)
    }

    /// An edit form holds every field, so saving an old one would silently undo what somebody has
    /// changed since.
    pub(super) fn refuse_if_changed(&self, current: &Value) -> Result<(), Problem> {
        if self.param("version").is_some_and(|shown| shown != version_of(current)) {
            let cause = "somebody changed this while your page was open, so nothing was saved: open it again to see their change";
            return Err(Problem::new(StatusCode::CONFLICT, cause));
        }
        Ok(())
    }

    pub(super) fn paging(&self) -> Paging {
        Paging { cursor: self.param("cursor").map(str::to_owned), limit: Some(PAGE_SIZE) }
    }

    /// `table` with links to the pages around `list`, which keep the request's filters.
    pub(super) fn paged<T>(&self, mut table: Table, list: &List<T>, route: &str) -> Part {
        let is_filter = |name: &str| !matches!(name, "cursor" | "done");
        // The fields of a POST may be secrets, and never go in a link.
        let is_get = self.param("csrf_token").is_none();
        let mut query: Vec<_> = self.visit.params.iter().filter(|(name, _)| is_get && is_filter(name)).collect();
        if self.param("cursor").is_some() {
            table.pager.push(Link::new("First page", with_query(route, &query)));
        }
        if let Some(cursor) = &list.next_cursor {
            query.push(("cursor", cursor));
            table.pager.push(Link::new("Next page", with_query(route, &query)));
        }
        Part::Table(table)
    }
}

/// `name` is for the error.
pub(super) fn parse<T: DeserializeOwned>(name: &str, value: Value) -> Result<T, Problem> {
    serde_json::from_value(value).map_err(|error| Problem::bad_request(format!("{name}: {error}")))
}

/// For an edit form's hidden `version` field.
pub(super) fn version_of(record: &Value) -> String {
    base64url(Digest::sha256(record.to_string().as_bytes()).0)
}
