//! The audit log.

use serde_json::Value;
use tokenwheel_admin::{AuditEntryView, AuditQuery, Paging};
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::PageResult;
use super::ui::{Cell, Field, Form, Link, Page, Panel, Table, duration, items, route, text, time, with_query};

const ROUTE: &str = "/console/audit-log";
/// Parts of an action's name, and how they are shown.
const TERMS: [(&str, &str); 4] = [("put_", "define "), ("totp", "TOTP"), ("email", "e-mail"), ("_", " ")];

pub(super) async fn list(console: Console) -> PageResult {
    let action = console.filter("action").map(from_words);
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
        let action = Cell::link(in_words(&entry.action), only("action", &entry.action));
        let target = match entry.target.as_deref() {
            Some(id) if is_about_session(entry) => Cell::link("Session", route(&["sessions", id])),
            Some(id) => {
                let name = target_name(&console, entry, id).await?;
                let under = if name == id { String::new() } else { id.to_owned() };
                Cell::Link(Link::new(name, only("target", id)), under)
            }
            None => Cell::text(""),
        };
        table.rows.push(vec![Cell::time(entry.at), actor, action, target, detail(entry)]);
    }
    let fields = vec![Field::text("actor", "Actor"), Field::text("action", "Action"), Field::text("target", "Target")];
    let kept = duration(console.visit.app.settings.audit_retention);
    Ok(Page::new("Audit log")
        .lead(&format!("Admin actions and security events, kept for {kept}. Choose a value to filter by it."))
        .with(Panel::plain().with(Form::search(ROUTE, fields)).with(console.paged(table, &entries, ROUTE))))
}

/// An action's name as a phrase, such as "E-mail verified".
fn in_words(action: &str) -> String {
    let mut words = TERMS.iter().fold(action.to_owned(), |words, (term, shown)| words.replace(term, shown));
    if let Some(first) = words.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    words
}

/// An action may be typed as it is shown.
fn from_words(words: &str) -> String {
    TERMS.iter().fold(words.to_lowercase(), |action, (term, shown)| action.replace(&shown.to_lowercase(), term))
}

/// The name of the user or the app that `id` stands for. One of each may have that id, so the entry must say which.
async fn target_name(console: &Console, entry: &AuditEntryView, id: &str) -> Result<String, Problem> {
    let mentions = |nouns: &[&str]| entry.action.split('_').any(|word| nouns.contains(&word));
    let revokes = |field: &str| entry.action == "revoke_sessions" && entry.detail[field] == id;
    if entry.actor.strip_prefix("user:") == Some(id)
        || revokes("subject")
        || mentions(&["user", "operator", "password", "totp", "passkey"])
    {
        console.user_name(id).await
    } else if revokes("client_id") || mentions(&["client", "owner"]) || entry.action.ends_with("app_key") {
        console.app_name(id).await
    } else {
        Ok(id.to_owned())
    }
}

fn is_about_session(entry: &AuditEntryView) -> bool {
    entry.detail.get("session_id") == Some(&entry.target.as_deref().into())
}

/// Says nothing twice: `fields` keeps only the names whose values are not recorded.
fn detail(entry: &AuditEntryView) -> Cell {
    let mut detail = entry.detail.as_object().cloned().unwrap_or_default();
    let names = detail.remove("fields").unwrap_or_default();
    // A dry run leaves no entry, yet earlier releases named that field when it was false.
    let is_news = |name: &String| !detail.contains_key(name) && name != "dry_run";
    let others: Vec<String> = items(&names).iter().map(text).filter(is_news).collect();
    detail.retain(|name, _| name != "session_id" || !is_about_session(entry));
    if !others.is_empty() {
        detail.insert("fields".to_owned(), others.into());
    }
    Cell::pairs(detail.iter().map(|(name, value)| (label(entry, name), value_in_words(name, value))).collect())
}

fn label(entry: &AuditEntryView, name: &str) -> String {
    match name {
        "changed" if entry.action == "email_verified" => "new address".to_owned(),
        "fields" => "set".to_owned(),
        _ => name.trim_end_matches("_seconds").replace('_', " "),
    }
}

fn value_in_words(name: &str, value: &Value) -> String {
    let words = text(value);
    match (value, value.as_u64()) {
        (Value::Bool(is_so), _) => if *is_so { "yes" } else { "no" }.to_owned(),
        (_, Some(seconds)) if name.ends_with("_seconds") => duration(seconds),
        _ if name.starts_with("created_") => words.parse().map(time).unwrap_or(words),
        _ if words.is_empty() => "none".to_owned(),
        _ => words,
    }
}
