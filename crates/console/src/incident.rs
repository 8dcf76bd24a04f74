//! Revoking many sessions: choose, see the count, confirm.

use serde_json::Value;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{Acted, Shown};
use super::ui::{Cell, Field, Form, Kind, Link, Page, Panel, Part, count, text};

const ROUTE: &str = "/console/incident";

fn window() -> [Field; 2] {
    [
        Field::new(Kind::Time, "created_after", "Started after (UTC)"),
        Field::new(Kind::Time, "created_before", "Started before (UTC)"),
    ]
}

pub(super) async fn show(console: Console) -> Shown {
    let mut form = Form::new(ROUTE, "Count sessions", vec![console.app_field().await?]);
    let mut lead = "Fill in one or more. A session must match all of them.".to_owned();
    // After a confirmation has failed, a second try must be about the same user.
    if let Some(subject) = console.param("subject") {
        form = form.with("subject", subject);
        lead = format!("Only those of {}.", console.user_name(subject).await?);
    } else {
        form.fields.push(Field::text("user", "Username or id"));
    }
    form.fields.extend(window());
    let panel = Panel::new("Which sessions?").lead(lead).with(form);
    Ok(Page::new("Incident response")
        .lead("End many sessions at once. You see how many match before anything is revoked.")
        .narrow()
        .with(panel))
}

/// Whatever was typed narrows the filter or is refused. Nothing is ever dropped from it.
async fn filter(console: &Console) -> Result<Value, Problem> {
    let mut filter = console.read_filled(&window())?;
    if let Some(id) = console.param("client_id") {
        filter["client_id"] = console.get(&["clients", id]).await?["client_id"].take();
    }
    if let Some(subject) = console.chosen_user().await? {
        filter["subject"] = subject.into();
    }
    if filter.as_object().is_none_or(|conditions| conditions.is_empty()) {
        return Err(Problem::bad_request("choose an app, a user or a time window"));
    }
    Ok(filter)
}

pub(super) async fn revoke(console: Console) -> Acted {
    let filter = filter(&console).await?;
    let facts = in_words(&console, &filter).await?;
    let mut request = filter.clone();
    request["dry_run"] = (!console.is_confirmed()).into();
    let sessions = console.post(&["revocations"], &request).await?["sessions"].as_u64().unwrap_or(0);
    let sessions = count(sessions, "session");
    if console.is_confirmed() {
        let panel = Panel::plain().with(facts).with(Part::Onward(Link::new("See the audit log", "/console/audit-log")));
        let page = Page::new(format!("Revoked {sessions}")).under("Incident response", ROUTE);
        return Ok(page.narrow().answers_post(ROUTE).with(panel).into());
    }
    // The form carries the user's id, so that a rename in between cannot change who is meant.
    let mut form = console.confirmation(&format!("Revoke {sessions}"), ROUTE);
    for (name, value) in filter.as_object().into_iter().flatten() {
        form = form.with(name, &text(value));
    }
    let consequence = format!(
        "Their users have to log in again, and matching codes end too. {} \
        Sessions that start before you confirm are included if they match. This cannot be undone.",
        beyond_sessions(&filter)
    );
    let panel = Panel::plain().with(facts).with(Part::Text(consequence)).with(form);
    Ok(Page::new(format!("Revoke {sessions}?")).under("Incident response", ROUTE).narrow().with(panel).into())
}

/// What the count does not show.
fn beyond_sessions(filter: &Value) -> &'static str {
    let has = |name: &str| !filter[name].is_null();
    match (has("client_id"), has("subject"), has("created_after") || has("created_before")) {
        (true, false, false) => {
            "So do all tokens that the app got with client credentials, which are not counted here."
        }
        (true, false, true) => {
            "Tokens that the app got with client credentials keep working: to end those, choose only the app."
        }
        (true, true, _) => "The user stays signed in to this server: to end that, choose only the user.",
        (false, true, _) => "So do matching browser sign-ins and reset links.",
        (false, false, _) => {
            "So do matching browser sign-ins, perhaps yours, and reset links. Tokens from client credentials keep working."
        }
    }
}

async fn in_words(console: &Console, filter: &Value) -> Result<Part, Problem> {
    let any = |what: &str| Cell::Text(format!("Any {what}"));
    let app = match filter["client_id"].as_str() {
        Some(id) => Cell::record("apps", &filter["client_id"], &console.app_name(id).await?.into()),
        None => any("app"),
    };
    let user = match filter["subject"].as_str() {
        Some(id) => Cell::record("users", &filter["subject"], &console.user_name(id).await?.into()),
        None => any("user"),
    };
    let time = |name: &str| if filter[name].is_null() { any("time") } else { Cell::time(&filter[name]) };
    let window = [("Started after", time("created_after")), ("Started before", time("created_before"))];
    Ok(Part::Facts([("App", app), ("User", user)].into_iter().chain(window).collect()))
}
