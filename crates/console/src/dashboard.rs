//! For an app's owners: how many users have authorized it, and what each shares with it.

use std::collections::BTreeSet;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde_json::json;
use tokenwheel_admin::{ConsentQuery, ConsentView, List, Paging};
use tokenwheel_core::sharing::VerificationStatus::{Approved, Pending, Rejected};
use tokenwheel_core::user::UserKind;
use tokenwheel_service::Problem;
use tokenwheel_store::AuditEntry;

use super::access::{Console, Owner};
use super::answer::{self, PageResult};
use super::lookups::if_readable;
use super::request::parse;
use super::ui::{Cell, Field, Form, Link, Page, Panel, Part, Table, api_name, grouped, route, text, with_query};
use super::{apps, csv};

const FILTERS: [&str; 4] = ["search", "counted", "verification", "status"];
const ROWS_PER_READ: u32 = 500;

pub(super) async fn list(console: Console) -> PageResult {
    let mut table = Table::new(&["App", "Status", "Created"], "You own no apps.");
    for id in console.visit.app.store.owned_clients(&console.user.id).await? {
        let Some(app) = if_readable(console.api.get_client(&id).await)? else { continue };
        let name = Cell::Link(Link::new(&app.settings.name, route(&["dashboard", &id])), id);
        table.rows.push(vec![name, Cell::status(app.settings.disabled), Cell::time(app.created_at)]);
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
        let client = catalog.client(&console.id).await?.ok_or_else(|| Problem::not_found("app", &console.id))?;
        let mut shareable = Self::default();
        for scope in client.settings.scopes.iter() {
            let meaning = catalog.scopes.meaning(scope, &client.settings);
            shareable.attributes.extend(
                [UserKind::Person, UserKind::Institution].iter().flat_map(|kind| meaning.attributes(*kind)).cloned(),
            );
            shareable.verifications.extend(meaning.verification.map(|verification| verification.name.clone()));
        }
        Ok(shareable)
    }

    fn filters(&self) -> Vec<Field> {
        let counted = [("", "Any"), ("true", "Authorized"), ("false", "Only consented")];
        let mut fields = vec![Field::text("search", "Id or shared value"), Field::select("counted", "State", &counted)];
        if !self.verifications.is_empty() {
            let names = self.verifications.iter().map(|name| (name.as_str(), name.as_str()));
            let statuses = [(Pending, "Pending"), (Approved, "Approved"), (Rejected, "Rejected")];
            fields.push(Field::select(
                "verification",
                "Verification",
                &[("", "Any")].into_iter().chain(names).collect::<Vec<_>>(),
            ));
            fields.push(Field::select("status", "Its status", &[("", "Any")]).offering(&statuses));
        }
        fields
    }

    fn heading(&self) -> String {
        let fixed = ["user_id", "authorized", "consented_at", "scopes"].map(str::to_owned);
        let verifications = self.verifications.iter().map(|name| format!("verification.{name}"));
        csv::line(fixed.into_iter().chain(self.attributes.iter().cloned()).chain(verifications))
    }

    fn lines(&self, users: &List<ConsentView>) -> String {
        let line = |ConsentView { subject, counted, consented_at, shared }: &ConsentView| {
            let scopes = shared.scope.iter().collect::<Vec<_>>().join(", ");
            let fixed = [subject.clone(), counted.to_string(), consented_at.to_string(), scopes];
            let attributes = self.attributes.iter().map(|name| shared.attributes.get(name).map(text));
            let verifications = self.verifications.iter().map(|name| shared.verifications.get(name).map(api_name));
            csv::line(fixed.into_iter().chain(attributes.chain(verifications).map(Option::unwrap_or_default)))
        };
        users.items.iter().map(line).collect()
    }
}

pub(super) async fn show(console: Console) -> PageResult {
    let (id, filters) = (console.id.as_str(), given_filters(&console));
    let (app, shareable) = (console.api.get_client(id).await?, Shareable::of(&console).await?);
    let counts = console.api.count_consents(id).await?;
    let figures =
        [("Authorized users", grouped(counts.authorizations)), ("Users who have consented", grouped(counts.consents))];
    let users = read_users(&console, console.paging()).await?;
    let verifies = !shareable.verifications.is_empty();
    let headings: &[&str] = &["User id", "State", "Shared", "Consented", "Verifications"];
    let table = Table::new(&headings[..4 + usize::from(verifies)], "There are no such users.").of(&users, |user| {
        let state =
            if user.counted { Cell::badge("good", "Authorized") } else { Cell::badge("plain", "Only consented") };
        let mut row = vec![
            Cell::code(&user.subject),
            state,
            Cell::json_object(&user.shared.attributes),
            Cell::time(user.consented_at),
        ];
        let statuses = user.shared.verifications.iter().map(|(name, status)| (name.clone(), api_name(status)));
        row.extend(verifies.then(|| Cell::pairs(statuses.collect())));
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
        Page::new(&app.settings.name).under("Your apps", "/console").badge(Cell::status(app.settings.disabled))
    };
    Ok(page.with(Panel::bare().with(Part::Figures(figures.into()))).with(explorer))
}

pub(super) async fn export(Owner(console): Owner) -> Response {
    stream_users(console.clone()).await.unwrap_or_else(|problem| answer::show(&console, Err(problem)))
}

/// The first rows are read before answering, so that a bad filter gets a page. A later failure
/// breaks the download off, so that a part never passes for the whole.
async fn stream_users(console: Console) -> Result<Response, Problem> {
    let shareable = Shareable::of(&console).await?;
    let first = read_users(&console, Paging { cursor: None, limit: Some(ROWS_PER_READ) }).await?;
    record_export(&console).await?;
    let start = format!("{}{}{}", csv::BYTE_ORDER_MARK, shareable.heading(), shareable.lines(&first));
    let rest = stream::try_unfold((console, shareable, first.next_cursor), next_lines);
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"users.csv\""),
    ];
    Ok((headers, Body::from_stream(stream::iter([Ok(start)]).chain(rest))).into_response())
}

/// Only the names of the filters, since a search can be for somebody's personal data.
async fn record_export(console: &Console) -> Result<(), Problem> {
    let actor = format!("{}:{}", if console.is_operator { "operator" } else { "user" }, console.user.id);
    let filters: Vec<&str> = given_filters(console).into_iter().map(|(name, _)| name).collect();
    let detail = json!({"filters": filters});
    let entry = AuditEntry::new(actor, "export_users", Some(&console.id), detail, console.visit.now);
    Ok(console.visit.app.store.audit(entry).await?)
}

/// With the next cursor, or `None` at the end.
type Export = (Console, Shareable, Option<String>);

async fn next_lines((console, shareable, cursor): Export) -> Result<Option<(String, Export)>, String> {
    if cursor.is_none() {
        return Ok(None);
    }
    let paging = Paging { cursor, limit: Some(ROWS_PER_READ) };
    let users = read_users(&console, paging).await.map_err(|problem| problem.detail)?;
    Ok(Some((shareable.lines(&users), (console, shareable, users.next_cursor))))
}

fn given_filters(console: &Console) -> Vec<(&'static str, &str)> {
    FILTERS.into_iter().filter_map(|name| Some((name, console.filter(name)?))).collect()
}

async fn read_users(console: &Console, Paging { cursor, limit }: Paging) -> Result<List<ConsentView>, Problem> {
    let [search, counted, verification, status] = FILTERS.map(|name| console.filter(name).map(str::to_owned));
    let counted = counted.map(|counted| counted.parse()).transpose();
    let counted = counted.map_err(|error| Problem::bad_request(format!("counted: {error}")))?;
    let status = parse("status", status.into())?;
    console.api.list_consents(&console.id, ConsentQuery { counted, search, verification, status, cursor, limit }).await
}
