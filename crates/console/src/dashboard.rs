//! For an app's owners: how many users have authorized it, and what each shares with it.

use std::collections::BTreeSet;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokenwheel_service::Problem;
use tokenwheel_store::AuditEntry;

use super::access::{Console, Owner};
use super::answer::{
    Shown, {self},
};
use super::calls::standing;
use super::ui::{Cell, Field, Form, Link, Page, Panel, Part, Table, grouped, items, route, text, with_query};
use super::{apps, csv};

const FILTERS: [&str; 4] = ["search", "counted", "verification", "status"];
const ROWS_PER_READ: &str = "500";

pub(super) async fn list(console: Console) -> Shown {
    let mut table = Table::new(&["App", "Status", "Created"], "You own no apps.");
    for id in console.visit.app.store.owned_clients(&console.user.id).await? {
        let app = console.get(&["clients", &id]).await?;
        let name = Cell::Link(Link::new(text(&app["name"]), route(&["dashboard", &id])), id);
        table.rows.push(vec![name, standing(&app), Cell::time(&app["created_at"])]);
    }
    Ok(Page::new("Your apps")
        .lead("Open one to see who has authorized it.")
        .with(Panel::plain().with(Part::Table(table))))
}

/// The names of all that the app's scopes can share.
#[derive(Default)]
struct Shareable {
    attributes: BTreeSet<String>,
    verifications: BTreeSet<String>,
}

impl Shareable {
    async fn of(console: &Console) -> Result<Self, Problem> {
        let catalog = &console.visit.catalog;
        let client = catalog.client(&console.id).await?.ok_or_else(|| Problem::not_found("client", &console.id))?;
        let mut shareable = Self::default();
        for scope in client.settings.scopes.iter() {
            let meaning = catalog.scopes.meaning(scope, &client.settings);
            shareable.attributes.extend(meaning.attributes.iter().cloned());
            shareable.verifications.extend(meaning.verification.map(|verification| verification.name.clone()));
        }
        Ok(shareable)
    }

    fn filters(&self) -> Vec<Field> {
        let counted = [("", "Any"), ("true", "Authorized"), ("false", "Only consented")];
        let mut fields = vec![Field::text("search", "Id or shared value"), Field::select("counted", "State", &counted)];
        if !self.verifications.is_empty() {
            let names = self.verifications.iter().map(|name| (name.as_str(), name.as_str()));
            let statuses = [("", "Any"), ("pending", "Pending"), ("approved", "Approved"), ("rejected", "Rejected")];
            fields.push(Field::select(
                "verification",
                "Verification",
                &[("", "Any")].into_iter().chain(names).collect::<Vec<_>>(),
            ));
            fields.push(Field::select("status", "Its status", &statuses));
        }
        fields
    }

    fn heading(&self) -> String {
        let fixed = ["user_id", "authorized", "consented_at", "scopes"].map(str::to_owned);
        let verifications = self.verifications.iter().map(|name| format!("verification.{name}"));
        csv::line(fixed.into_iter().chain(self.attributes.iter().cloned()).chain(verifications))
    }

    fn lines(&self, users: &Value) -> String {
        let line = |user: &Value| {
            let fixed = ["subject", "counted", "consented_at", "scope"].map(|name| &user[name]);
            let attributes = self.attributes.iter().map(|name| &user["attributes"][name]);
            let verifications = self.verifications.iter().map(|name| &user["verifications"][name]);
            csv::line(fixed.into_iter().chain(attributes).chain(verifications).map(text))
        };
        items(&users["items"]).iter().map(line).collect()
    }
}

pub(super) async fn show(console: Console) -> Shown {
    let (id, filters) = (console.id.as_str(), console.filters(&FILTERS));
    let (app, shareable) = (console.get(&["clients", id]).await?, Shareable::of(&console).await?);
    let counts = console.get(&["clients", id, "consents", "count"]).await?;
    let figures = [("Authorized users", "authorizations"), ("Users who have consented", "consents")]
        .map(|(label, name)| (label, grouped(counts[name].as_u64().unwrap_or(0))));
    let users = console.list(&["clients", id, "consents"], &filters).await?;
    let verifies = !shareable.verifications.is_empty();
    let headings: &[&str] = &["User id", "State", "Shared", "Consented", "Verifications"];
    let table = Table::new(&headings[..4 + usize::from(verifies)], "There are no such users.").of(&users, |user| {
        let state = if user["counted"] == true {
            Cell::badge("good", "Authorized")
        } else {
            Cell::badge("plain", "Only consented")
        };
        let mut row = vec![
            Cell::code(&user["subject"]),
            state,
            Cell::pairs(&user["attributes"]),
            Cell::time(&user["consented_at"]),
        ];
        row.extend(verifies.then(|| Cell::pairs(&user["verifications"])));
        row
    });
    let here = route(&["dashboard", id]);
    let explorer = Panel::new("User explorer")
        .lead("Only what each user has agreed to share. A consent is an authorization once the app has fetched tokens.")
        .link("Export CSV", with_query(&format!("{here}/users.csv"), &filters))
        .with(Form::search(here.as_str(), shareable.filters()))
        .with(console.paged(table, &users, &here));
    let page = if console.is_operator {
        apps::frame(&app, "Users")
    } else {
        Page::new(text(&app["name"])).under("Your apps", "/console").badge(standing(&app))
    };
    Ok(page.with(Panel::bare().with(Part::Figures(figures.into()))).with(explorer))
}

pub(super) async fn export(Owner(console): Owner) -> Response {
    stream_users(console.clone()).await.unwrap_or_else(|problem| answer::show(&console, Err(problem)))
}

/// The first rows are read before answering, so that a bad filter gets a page. A later failure
/// breaks the download off, so that a part never passes for the whole.
async fn stream_users(console: Console) -> Result<Response, Problem> {
    let (shareable, first) = (Shareable::of(&console).await?, read_users(&console, "").await?);
    record_export(&console).await?;
    let start = format!("{}{}{}", csv::BYTE_ORDER_MARK, shareable.heading(), shareable.lines(&first));
    let rest = stream::try_unfold((console, shareable, text(&first["next_cursor"])), next_lines);
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"users.csv\""),
    ];
    Ok((headers, Body::from_stream(stream::iter([Ok(start)]).chain(rest))).into_response())
}

/// Only the names of the filters, since a search can be for somebody's personal data.
async fn record_export(console: &Console) -> Result<(), Problem> {
    let actor = format!("{}:{}", if console.is_operator { "operator" } else { "user" }, console.user.id);
    let filters: Vec<&str> = console.filters(&FILTERS).into_iter().map(|(name, _)| name).collect();
    let detail = json!({"filters": filters});
    let entry = AuditEntry::new(actor, "export_users", Some(&console.id), detail, console.visit.now);
    Ok(console.visit.app.store.audit(entry).await?)
}

/// With the next cursor, which is empty at the end.
type Export = (Console, Shareable, String);

async fn next_lines((console, shareable, cursor): Export) -> Result<Option<(String, Export)>, String> {
    if cursor.is_empty() {
        return Ok(None);
    }
    let users = read_users(&console, &cursor).await.map_err(|problem| problem.detail)?;
    Ok(Some((shareable.lines(&users), (console, shareable, text(&users["next_cursor"])))))
}

async fn read_users(console: &Console, cursor: &str) -> Result<Value, Problem> {
    let mut query = console.filters(&FILTERS);
    query.extend([("limit", ROWS_PER_READ), ("cursor", cursor)]);
    console.api.get(&["clients", &console.id, "consents"], &query).await
}
