//! The audit log.

use super::access::Console;
use super::answer::Shown;
use super::ui::{Cell, Field, Form, Link, Page, Panel, Table, duration, items, text, with_query};

const ROUTE: &str = "/console/audit-log";

pub(super) async fn list(console: Console) -> Shown {
    let entries = console.list(&["audit-log"], &console.filters(&["actor", "action", "target"])).await?;
    let mut table = Table::new(&["Time", "Actor", "Action", "Target", "Detail"], "There are no such entries.");
    for entry in items(&entries["items"]) {
        let only = |name: &str| with_query(ROUTE, &[(name, &text(&entry[name]))]);
        let filter = |name: &str| match entry[name].as_str() {
            Some(value) => Cell::link(value, only(name)),
            None => Cell::text(&entry[name]),
        };
        let actor = match entry["actor"].as_str().and_then(|actor| actor.split_once(':')) {
            Some((role @ ("operator" | "user"), id)) => {
                Cell::Link(Link::new(console.user_name(id).await?, only("actor")), role.to_owned())
            }
            Some(("client", id)) => Cell::Link(Link::new(console.app_name(id).await?, only("actor")), "app".to_owned()),
            _ => filter("actor"),
        };
        let detail = Cell::pairs(&entry["detail"]);
        table.rows.push(vec![Cell::time(&entry["at"]), actor, filter("action"), filter("target"), detail]);
    }
    let fields = vec![Field::text("actor", "Actor"), Field::text("action", "Action"), Field::text("target", "Target")];
    let kept = duration(&console.visit.app.settings.audit_retention.into());
    Ok(Page::new("Audit log")
        .lead(&format!("Admin actions and security events, kept for {kept}. Choose a value to filter by it."))
        .with(Panel::plain().with(Form::search(ROUTE, fields)).with(console.paged(table, &entries, ROUTE))))
}
