//! One session: why it ended, and what happened before.

use serde::Deserialize;
use serde_json::{Value, json};
use tokenwheel_core::session::{EndReason, EventKind};

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::sessions;
use super::ui::{Cell, Form, Look, Moment, Page, Panel, Part, grouped, items, route, text, time};

const ACTIVE: Look = look("Active", "good", "check");
const THEFT: Look = look("Suspected theft", "bad", "alert");
const PERMISSIONS: Look = look("Permission change", "warn", "sliders");

const fn look(label: &'static str, tone: &'static str, icon: &'static str) -> Look {
    Look { label, tone, icon }
}

pub(super) fn state(session: &Value) -> Look {
    let Ok(reason) = EndReason::deserialize(&session["reason"]) else { return ACTIVE };
    match reason {
        EndReason::Idle => look("Idle expiry", "plain", "clock"),
        EndReason::MaxAge => look("Maximum age", "plain", "hourglass"),
        EndReason::Reuse | EndReason::CodeReuse => THEFT,
        EndReason::PermissionsChanged => PERMISSIONS,
        EndReason::Logout => look("Logout", "info", "leave"),
        EndReason::User => look("Ended by the user", "info", "user"),
        EndReason::PasswordChanged => look("Password changed", "info", "user"),
        EndReason::Operator => look("Operator's action", "operator", "stop"),
        EndReason::UserDeleted => look("User deleted", "operator", "stop"),
        EndReason::ClientDeleted => look("App deleted", "operator", "stop"),
    }
}

fn moment(session: &Value, event: &Value) -> Moment {
    let look = match EventKind::deserialize(&event["type"]) {
        Ok(EventKind::Created) => look("Login", "info", "enter"),
        Ok(EventKind::Retry) => look("Recovered retry", "good", "retry"),
        Ok(EventKind::Reuse) => Look { label: "Replaced token reused", ..THEFT },
        Ok(EventKind::StoreBehind) => look("Database behind", "warn", "list"),
        Ok(EventKind::PermissionsChanged) => PERMISSIONS,
        Ok(EventKind::Expired | EventKind::Revoked) | Err(_) => state(session),
    };
    let note = format!("{} · generation {}", time(&event["at"]), event["generation"]);
    Moment { look, sentence: text(&event["explanation"]), note }
}

/// A disabled user or app ends no session, yet to the user it is a logout all the same.
fn verdict(session: &Value, user: &Value, app: &Value) -> Moment {
    if let Some(explanation) = session["explanation"].as_str() {
        let note = format!("Ended {}", time(&session["ended_at"]));
        return Moment { look: state(session), sentence: explanation.to_owned(), note };
    }
    let disabled = [("user", user), ("app", app)].into_iter().find(|(_, record)| record["disabled"] == true);
    let (look, sentence) = match disabled {
        Some((what, _)) => (
            look("Blocked", "warn", "stop"),
            format!("The session has not ended, but its tokens are refused while its {what} is disabled."),
        ),
        None => (ACTIVE, "The session has not ended.".to_owned()),
    };
    let note = match &session["expires_at"] {
        Value::Null => "It has no expiry".to_owned(),
        expiry => format!("As it stands, it expires {}", time(expiry)),
    };
    Moment { look, sentence, note }
}

pub(super) async fn show(console: Console) -> Shown {
    let session = console.get(&["sessions", &console.id]).await?;
    let user = console.find(&["users", &text(&session["subject"])]).await?;
    let app = console.find(&["clients", &text(&session["client_id"])]).await?;
    let unless_deleted = |record: &Value, area: &str, id: &Value, name: &str| {
        if record.is_null() { Cell::code(id) } else { Cell::record(area, id, &record[name]) }
    };
    let mut facts = vec![
        ("User", unless_deleted(&user, "users", &session["subject"], "username")),
        ("App", unless_deleted(&app, "apps", &session["client_id"], "name")),
        ("Scopes", Cell::chips(&text(&session["scope"]).split_whitespace().collect())),
        ("Last refresh or login", Cell::time(&session["refreshed_at"])),
        ("Session id", Cell::code(&session["session_id"])),
    ];
    for (label, name) in [("Label", "label"), ("Accounts", "accounts")] {
        if !session[name].is_null() {
            facts.push((label, Cell::text(&session[name])));
        }
    }
    let figures = [("Refreshes", "refreshes"), ("Recovered retries", "retries"), ("Reuses", "reuses")]
        .map(|(label, name)| (label, grouped(session[name].as_u64().unwrap_or(0))));
    let moments = items(&session["events"]).iter().map(|event| moment(&session, event)).collect();
    let mut details = Panel::new("Details").with(Part::Facts(facts));
    if session["status"] == "active" {
        let revoke = Form::button(route(&["sessions", &console.id, "revoke"]), "Revoke session").dangerous();
        details = details.with(Part::Action("Its tokens stop working, and the user has to log in again.", revoke));
    }
    let timeline = Panel::new("Timeline").lead("Ordinary refreshes are only counted. The latest 20 events are kept.");
    Ok(Page::new(format!("Session of {}", user["username"].as_str().unwrap_or(&text(&session["subject"]))))
        .under("Sessions", sessions::LIST)
        .with(Panel::bare().with(Part::Verdict(verdict(&session, &user, &app))).with(Part::Figures(figures.into())))
        .with(timeline.with(Part::Timeline(moments)))
        .with(details))
}

pub(super) async fn revoke(console: Console) -> Acted {
    let back = route(&["sessions", &console.id]);
    if !console.is_confirmed() {
        let consequence = "Its tokens stop working, and the user has to log in again.";
        return console.ask("Revoke this session?".to_owned(), consequence, "Revoke", &back);
    }
    console.post(&["revocations"], &json!({"session_id": console.id})).await?;
    Done::Revoked.at(back)
}
