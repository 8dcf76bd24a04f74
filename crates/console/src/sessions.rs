//! Finding sessions.

use std::net::IpAddr;

use tokenwheel_admin::{List, Paging, SessionLookup, SessionQuery, SessionView};
use tokenwheel_core::id::SessionId;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{ActionResult, Next, PageResult};
use super::timeline;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Table, grouped, route, time};

pub(super) const LIST: &str = "/console/sessions";

pub(super) async fn list(console: Console) -> PageResult {
    let mut page = Page::new("Sessions").lead("Open one to see what happened to it, and why it ended.");
    let subject = match console.chosen_user().await {
        // Sessions outlive a deleted user, so an unknown name is tried as an id.
        Err(problem) if problem.status == 400 => console.param("user").map(|name| name.trim().to_owned()),
        chosen => chosen?,
    };
    let subject = subject.filter(|subject| !subject.is_empty());
    if let Some(subject) = &subject {
        page = page.badge(Cell::badge("info", format!("Of {}", console.user_name(subject).await?)));
    }
    let client_id = console.filter("client_id").map(str::to_owned);
    let Paging { cursor, limit } = console.paging();
    let query = SessionQuery { client_id, subject, cursor, limit, ..SessionQuery::default() };
    let sessions = console.api.list_sessions(query).await?;
    // A form of its own, with POST, so that a token is never in a URL.
    let lookup = vec![Field::new(Kind::Token, "token", "Session id, refresh token or access token").required()];
    let search = Form::search(LIST, vec![Field::text("user", "Username or id"), console.app_field().await?]);
    Ok(page
        .with(Panel::plain().with(Form::new("/console/session-lookup", "Find session", lookup).inline()))
        .with(Panel::plain().with(search).with(console.paged(table(&console, &sessions).await?, &sessions, LIST))))
}

pub(super) async fn table(console: &Console, sessions: &List<SessionView>) -> Result<Table, Problem> {
    let mut table =
        Table::new(&["Started", "State", "User", "App", "Browser", "Refreshes"], "There are no sessions to show.");
    for session in &sessions.items {
        let style = timeline::state(session);
        table.rows.push(vec![
            Cell::link(time(session.created_at), route(&["sessions", &session.session_id.to_string()])),
            Cell::badge(style.tone, style.label),
            Cell::Text(console.user_name(&session.subject).await?),
            Cell::Text(console.app_name(&session.client_id).await?),
            caller(session.browser.as_deref(), session.address),
            Cell::Text(grouped(session.refreshes)),
        ]);
    }
    Ok(table)
}

/// A session that was imported, or that a host started, has no address.
pub(super) fn caller(browser: Option<&str>, address: Option<IpAddr>) -> Cell {
    match address {
        Some(address) => Cell::Detailed(browser.unwrap_or("An unknown browser").to_owned(), address.to_string()),
        None => Cell::text(""),
    }
}

pub(super) async fn look_up(console: Console) -> ActionResult {
    let pasted = console.required("token")?.trim();
    let session = if pasted.parse::<SessionId>().is_ok() {
        console.api.get_session(pasted).await?
    } else {
        console.api.find_session(SessionLookup { token: pasted.into() }).await?
    };
    Ok(Next::Open(route(&["sessions", &session.session_id.to_string()])))
}
