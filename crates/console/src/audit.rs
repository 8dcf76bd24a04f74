//! The audit log.

use tokenwheel_admin::{AuditEntryView, AuditQuery, Fields, Paging};

use super::access::Console;
use super::answer::PageResult;
use super::ui::{Cell, Field, Form, Link, Page, Panel, Table, duration, items, route, text, with_query};

const ROUTE: &str = "/console/audit-log";

pub(super) async fn list(console: Console) -> PageResult {
    // Actions are shown as words, and may be typed so.
    let action = console.filter("action").map(|action| action.replace(' ', "_"));
    let [actor, target] = ["actor", "target"].map(|name| console.filter(name).map(str::to_owned));
    let Paging { cursor, limit } = console.paging();
    let entries = console.api.list_audit_log(AuditQuery { actor, action, target, cursor, limit }).await?;
    let mut table = Table::new(&["Time", "Actor", "Action", "Target", "Detail"], "There are no such entries.");
    for entry in &entries.items {
        let only = |name: &str, value: &str| with_query(ROUTE, &[(name, value)]);
        let by_actor = only("actor", &entry.actor);
        let actor = match entry.actor.split_once(':') {
            Some((role @ ("operator" | "user"), id)) => {
                Cell::Link(Link::new(console.user_name(id).await?, by_actor), role.to_owned())
            }
            Some(("client", id)) => Cell::Link(Link::new(console.app_name(id).await?, by_actor), "app".to_owned()),
            _ => Cell::link(&entry.actor, by_actor),
        };
        let action = Cell::link(entry.action.replace('_', " "), only("action", &entry.action));
        let target = match entry.target.as_deref() {
            Some(id) if is_about_session(entry) => Cell::link("Session", route(&["sessions", id])),
            Some(id) => Cell::link(id, only("target", id)),
            None => Cell::text(""),
        };
        table.rows.push(vec![Cell::time(entry.at), actor, action, target, Cell::json_object(&detail(entry))]);
    }
    let fields = vec![Field::text("actor", "Actor"), Field::text("action", "Action"), Field::text("target", "Target")];
    let kept = duration(console.visit.app.settings.audit_retention);
    Ok(Page::new("Audit log")
        .lead(&format!("Admin actions and security events, kept for {kept}. Choose a value to filter by it."))
        .with(Panel::plain().with(Form::search(ROUTE, fields)).with(console.paged(table, &entries, ROUTE))))
}

fn is_about_session(entry: &AuditEntryView) -> bool {
    entry.detail.get("session_id") == Some(&entry.target.as_deref().into())
}

/// Says nothing twice: `fields` keeps only the names whose values are not recorded.
fn detail(entry: &AuditEntryView) -> Fields {
    let mut detail = entry.detail.as_object().cloned().unwrap_or_default();
    let names = detail.remove("fields").unwrap_or_default();
    // A dry run leaves no entry, yet earlier releases named that field when it was false.
    let is_news = |name: &String| !detail.contains_key(name) && name != "dry_run";
    let others: Vec<String> = items(&names).iter().map(text).filter(is_news).collect();
    detail.retain(|name, _| name != "session_id" || !is_about_session(entry));
    if !others.is_empty() {
        detail.insert("fields".to_owned(), others.into());
    }
    detail
}
