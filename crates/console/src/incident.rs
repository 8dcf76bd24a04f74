//! Revoking many sessions: choose, see the count, confirm.

use tokenwheel_admin::Revocation;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{ActionResult, PageResult};
use super::ui::{Cell, Field, Form, Kind, Link, Page, Panel, Part, count};

const ROUTE: &str = "/console/incident";

fn window() -> [Field; 2] {
    [
        Field::new(Kind::Time, "created_after", "Started after (UTC)"),
        Field::new(Kind::Time, "created_before", "Started before (UTC)"),
    ]
}

pub(super) async fn show(console: Console) -> PageResult {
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
async fn filter(console: &Console) -> Result<Revocation, Problem> {
    let [after, before] = window();
    let created_after: Option<Timestamp> = console.value(&after)?;
    let created_before: Option<Timestamp> = console.value(&before)?;
    let client_id = match console.param("client_id") {
        Some(id) => match console.api.get_client(id).await {
            // An unreadable app can still be revoked.
            Err(problem) if !problem.is_unreadable_row() => return Err(problem),
            _ => Some(id.to_owned()),
        },
        None => None,
    };
    let subject = console.chosen_user().await?;
    if client_id.is_none() && subject.is_none() && created_after.is_none() && created_before.is_none() {
        return Err(Problem::bad_request("choose an app, a user or a time window"));
    }
    Ok(Revocation { client_id, subject, created_after, created_before, ..Revocation::default() })
}

pub(super) async fn revoke(console: Console) -> ActionResult {
    let filter = filter(&console).await?;
    let facts = in_words(&console, &filter).await?;
    let request = Revocation { dry_run: Some(!console.is_confirmed()), ..filter.clone() };
    let sessions = count(console.api.revoke_sessions(request).await?.sessions, "session");
    if console.is_confirmed() {
        let panel = Panel::plain().with(facts).with(Part::Onward(Link::new("See the audit log", "/console/audit-log")));
        let page = Page::new(format!("Revoked {sessions}")).under("Incident response", ROUTE);
        return Ok(page.narrow().with(panel).into());
    }
    // The form carries the user's id, so that a rename in between cannot change who is meant.
    let mut form = console.confirmation(&format!("Revoke {sessions}"), ROUTE);
    let conditions = [
        ("client_id", filter.client_id.clone()),
        ("created_after", filter.created_after.map(|at| at.to_string())),
        ("created_before", filter.created_before.map(|at| at.to_string())),
        ("subject", filter.subject.clone()),
    ];
    form.hidden.extend(conditions.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    let consequence = format!(
        "Their users have to sign in again, and matching codes end too. {} \
        Sessions that start before you confirm are included if they match. This cannot be undone.",
        beyond_sessions(&filter)
    );
    let panel = Panel::plain().with(facts).with(Part::Text(consequence)).with(form);
    Ok(Page::new(format!("Revoke {sessions}?")).under("Incident response", ROUTE).narrow().with(panel).into())
}

/// What the count does not show.
fn beyond_sessions(filter: &Revocation) -> &'static str {
    let has_window = filter.created_after.is_some() || filter.created_before.is_some();
    match (filter.client_id.is_some(), filter.subject.is_some(), has_window) {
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

async fn in_words(console: &Console, filter: &Revocation) -> Result<Part, Problem> {
    let any = |what: &str| Cell::Text(format!("Any {what}"));
    let app = match &filter.client_id {
        Some(id) => Cell::record("apps", id, Some(&console.app_name(id).await?)),
        None => any("app"),
    };
    let user = match &filter.subject {
        Some(id) => Cell::record("users", id, Some(&console.user_name(id).await?)),
        None => any("user"),
    };
    let time = |at: Option<Timestamp>| at.map_or_else(|| any("time"), Cell::time);
    let window = [("Started after", time(filter.created_after)), ("Started before", time(filter.created_before))];
    Ok(Part::Facts([("App", app), ("User", user)].into_iter().chain(window).collect()))
}
