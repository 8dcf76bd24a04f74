//! Finding sessions.

use serde_json::{Value, json};
use tokenwheel_core::id::SessionId;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{Acted, Next, Shown};
use super::timeline;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Table, grouped, items, route, text, time};

pub(super) const LIST: &str = "/console/sessions";

pub(super) async fn list(console: Console) -> Shown {
    let mut page = Page::new("Sessions").lead("Open one to see what happened to it, and why it ended.");
    let subject = match console.chosen_user().await {
        // Sessions outlive a deleted user, so an unknown name is tried as an id.
        Err(problem) if problem.status == 400 => console.param("user").map(|name| name.trim().to_owned()),
        chosen => chosen?,
    };
    let subject = subject.filter(|subject| !subject.is_empty());
    let mut filters = console.filters(&["client_id"]);
    if let Some(subject) = &subject {
        filters.push(("subject", subject));
        page = page.badge(Cell::badge("info", format!("Of {}", console.user_name(subject).await?)));
    }
    let sessions = console.list(&["sessions"], &filters).await?;
    // A form of its own, with POST, so that a token is never in a URL.
    let lookup = vec![Field::new(Kind::Token, "token", "Session id, refresh token or access token").required()];
    let search = Form::search(LIST, vec![Field::text("user", "Username or id"), console.app_field().await?]);
    Ok(page
        .with(Panel::plain().with(Form::new("/console/session-lookup", "Find session", lookup).inline()))
        .with(Panel::plain().with(search).with(console.paged(table(&console, &sessions).await?, &sessions, LIST))))
}

pub(super) async fn table(console: &Console, sessions: &Value) -> Result<Table, Problem> {
    let mut table = Table::new(&["Started", "State", "User", "App", "Refreshes"], "There are no such sessions.");
    for session in items(&sessions["items"]) {
        let look = timeline::state(session);
        table.rows.push(vec![
            Cell::link(time(&session["created_at"]), route(&["sessions", &text(&session["session_id"])])),
            Cell::badge(look.tone, look.label),
            Cell::Text(console.user_name(&text(&session["subject"])).await?),
            Cell::Text(console.app_name(&text(&session["client_id"])).await?),
            Cell::Text(grouped(session["refreshes"].as_u64().unwrap_or(0))),
        ]);
    }
    Ok(table)
}

pub(super) async fn look_up(console: Console) -> Acted {
    let pasted = console.required("token")?.trim();
    let session = if pasted.parse::<SessionId>().is_ok() {
        console.get(&["sessions", pasted]).await?
    } else {
        console.post(&["session-lookups"], &json!({"token": pasted})).await?
    };
    Ok(Next::Open(route(&["sessions", &text(&session["session_id"])])))
}
