//! The audit log.

use serde_json::Value;

use super::access::Console;
use super::answer::Shown;
use super::ui::{Cell, Field, Form, Link, Page, Panel, Table, duration, items, route, text, with_query};

const ROUTE: &str = "/console/audit-log";

pub(super) async fn list(console: Console) -> Shown {
    // Actions are shown as words, and may be typed so.
    let action = console.param("action").unwrap_or_default().trim().replace(' ', "_");
    let mut filters = console.filters(&["actor", "target"]);
    filters.extend((!action.is_empty()).then_some(("action", action.as_str())));
    let entries = console.list(&["audit-log"], &filters).await?;
    let mut table = Table::new(&["Time", "Actor", "Action", "Target", "Detail"], "There are no such entries.");
    for entry in items(&entries["items"]) {
        let only = |name: &str| with_query(ROUTE, &[(name, &text(&entry[name]))]);
        let actor = match entry["actor"].as_str().and_then(|actor| actor.split_once(':')) {
            Some((role @ ("operator" | "user"), id)) => {
                Cell::Link(Link::new(console.user_name(id).await?, only("actor")), role.to_owned())
            }
            Some(("client", id)) => Cell::Link(Link::new(console.app_name(id).await?, only("actor")), "app".to_owned()),
            _ => Cell::link(text(&entry["actor"]), only("actor")),
        };
        let action = Cell::link(text(&entry["action"]).replace('_', " "), only("action"));
        let target = match entry["target"].as_str() {
            Some(id) if entry["detail"]["session_id"] == id => Cell::link("Session", route(&["sessions", id])),
            Some(id) => Cell::link(id, only("target")),
            None => Cell::text(&Value::Null),
        };
        table.rows.push(vec![Cell::time(&entry["at"]), actor, action, target, Cell::pairs(&detail(entry))]);
    }
    let fields = vec![Field::text("actor", "Actor"), Field::text("action", "Action"), Field::text("target", "Target")];
    let kept = duration(&console.visit.app.settings.audit_retention.into());
    Ok(Page::new("Audit log")
        .lead(&format!("Admin actions and security events, kept for {kept}. Choose a value to filter by it."))
        .with(Panel::plain().with(Form::search(ROUTE, fields)).with(console.paged(table, &entries, ROUTE))))
}

/// Says nothing twice: `fields` keeps only the names whose values are not recorded.
fn detail(entry: &Value) -> Value {
    let mut detail = entry["detail"].as_object().cloned().unwrap_or_default();
    let names = detail.remove("fields").unwrap_or_default();
    let others: Vec<String> = items(&names).iter().map(text).filter(|name| !detail.contains_key(name)).collect();
    detail.retain(|name, value| name != "session_id" || *value != entry["target"]);
    if !others.is_empty() {
        detail.insert("fields".to_owned(), others.into());
    }
    detail.into()
}
