//! One session: why it ended, and what happened before.

use tokenwheel_admin::{Revocation, SessionEventView, SessionView};
use tokenwheel_core::caller::Caller;
use tokenwheel_core::methods;
use tokenwheel_core::session::{EndReason, EventKind, Status};

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::lookups::if_found;
use super::request::parse;
use super::sessions;
use super::ui::{Cell, EventStyle, Form, Page, Panel, Part, TimelineItem, grouped, route, time};

const ACTIVE: EventStyle = style("Active", "good", "check");
const THEFT: EventStyle = style("Suspected theft", "bad", "alert");
const PERMISSIONS: EventStyle = style("Permission change", "warn", "sliders");

const fn style(label: &'static str, tone: &'static str, icon: &'static str) -> EventStyle {
    EventStyle { label, tone, icon }
}

pub(super) fn state(session: &SessionView) -> EventStyle {
    let Some(reason) = session.reason else { return ACTIVE };
    match reason {
        EndReason::Idle => style("Idle expiry", "plain", "clock"),
        EndReason::MaxAge => style("Maximum age", "plain", "hourglass"),
        EndReason::Reuse | EndReason::CodeReuse => THEFT,
        EndReason::PermissionsChanged => PERMISSIONS,
        EndReason::Logout => style("Logout", "info", "leave"),
        EndReason::ProviderLogout => style("Logout at a provider", "info", "leave"),
        EndReason::User => style("Ended by the user", "info", "user"),
        EndReason::KeyWithdrawn => style("Key withdrawn", "operator", "stop"),
        EndReason::PasswordChanged => style("Password changed", "info", "user"),
        EndReason::Operator => style("Operator's action", "operator", "stop"),
        EndReason::UserDeleted => style("User deleted", "operator", "stop"),
        EndReason::ClientDeleted => style("App deleted", "operator", "stop"),
    }
}

fn timeline_item(session: &SessionView, event: &SessionEventView) -> TimelineItem {
    let style = match event.kind {
        EventKind::Created => style("Sign-in", "info", "enter"),
        EventKind::Retry => style("Recovered retry", "good", "retry"),
        EventKind::LateRetry => style("Recovered late retry", "good", "retry"),
        EventKind::Reuse => EventStyle { label: "Replaced token reused", ..THEFT },
        EventKind::StoreBehind => style("Database behind", "warn", "list"),
        EventKind::PermissionsChanged => PERMISSIONS,
        EventKind::Expired | EventKind::Revoked => state(session),
    };
    let caller = event.address.map(|address| Caller { address, browser: event.browser.clone() }.in_words());
    let note = [Some(time(event.at)), caller, Some(format!("generation {}", event.generation))];
    let note = note.into_iter().flatten().collect::<Vec<_>>().join(" · ");
    TimelineItem { style, sentence: event.explanation.to_owned(), note }
}

/// The values of `amr`. Those that a host gave, and that we do not use ourselves, stay as they are.
fn proof(amr: &[String]) -> Cell {
    let words = amr.iter().filter_map(|method| match method.as_str() {
        methods::PASSWORD => Some("Password"),
        methods::CODE => Some("One-time code"),
        methods::PASSKEY => Some("Passkey"),
        // It only sums up the others.
        "mfa" => (amr.len() == 1).then_some("A second step"),
        other => Some(other),
    });
    Cell::text(&words.collect::<Vec<_>>().join(" + "))
}

/// A disabled user or app ends no session, yet to the user it is a logout all the same. `block` is the cause.
fn verdict(session: &SessionView, block: Option<&str>) -> TimelineItem {
    if let Some((explanation, ended_at)) = session.explanation.zip(session.ended_at) {
        let note = format!("Ended {}", time(ended_at));
        return TimelineItem { style: state(session), sentence: explanation.to_owned(), note };
    }
    let (style, sentence) = match block {
        Some(cause) => (
            style("Blocked", "warn", "stop"),
            format!("The session has not ended, but its tokens are refused while {cause}."),
        ),
        None => (ACTIVE, "The session has not ended.".to_owned()),
    };
    let note = match session.expires_at {
        None => "It has no expiry".to_owned(),
        Some(expiry) => format!("As it stands, it expires {}", time(expiry)),
    };
    TimelineItem { style, sentence, note }
}

pub(super) async fn show(console: Console) -> PageResult {
    let session = console.api.get_session(&console.id).await?;
    let user = if_found(console.api.get_user(&session.subject).await)?;
    let app = if_found(console.api.get_client(&session.client_id).await)?.map(|app| app.settings);
    let username = user.as_ref().and_then(|user| user.username.as_deref());
    let block = match (&user, &app) {
        (Some(user), _) if user.disabled => Some("its user is disabled"),
        (_, Some(app)) if app.disabled => Some("its app is disabled"),
        (Some(user), Some(app)) if !app.admits_member_of(&user.groups) => {
            Some("its user is in none of the groups that its app allows")
        }
        _ => None,
    };
    // One that has been deleted gets no link.
    let user_link = user.as_ref().map(|user| Cell::record("users", &user.id, username));
    let app_link = app.map(|app| Cell::record("apps", &session.client_id, Some(&app.name)));
    let mut facts = vec![
        ("User", user_link.unwrap_or_else(|| Cell::code(&session.subject))),
        ("App", app_link.unwrap_or_else(|| Cell::code(&session.client_id))),
        ("Scopes", Cell::chips(session.scope.split_whitespace())),
    ];
    if session.address.is_some() {
        facts.push(("Browser", sessions::caller(session.browser.as_deref(), session.address)));
    }
    if !session.amr.is_empty() {
        facts.push(("Signed in with", proof(&session.amr)));
    }
    facts.extend([
        ("Started", Cell::time(session.created_at)),
        ("Last refresh or sign-in", Cell::time(session.refreshed_at)),
        ("Session id", Cell::Code(session.session_id.to_string())),
    ]);
    facts.extend(session.label.as_ref().map(|label| ("Label", Cell::text(label))));
    facts.extend(session.accounts.as_ref().map(|accounts| ("Accounts", Cell::text(&accounts.join(", ")))));
    let figures =
        [("Refreshes", session.refreshes), ("Recovered retries", session.retries), ("Reuses", session.reuses)]
            .map(|(label, count)| (label, grouped(count)));
    let items = session.events.iter().flatten().map(|event| timeline_item(&session, event)).collect();
    let mut details = Panel::new("Details").with(Part::Facts(facts));
    if session.status == Status::Active {
        let revoke = Form::button(route(&["sessions", &console.id, "revoke"]), "Revoke session").dangerous();
        details = details.with(Part::Action("Its tokens stop working, and the user has to sign in again.", revoke));
    }
    let timeline = Panel::new("Timeline").lead("Ordinary refreshes are only counted. The latest 20 events are kept.");
    Ok(Page::new(format!("Session of {}", username.unwrap_or(&session.subject)))
        .under("Sessions", sessions::LIST)
        .with(Panel::bare().with(Part::Verdict(verdict(&session, block))).with(Part::Figures(figures.into())))
        .with(timeline.with(Part::Timeline(items)))
        .with(details))
}

pub(super) async fn revoke(console: Console) -> ActionResult {
    let back = route(&["sessions", &console.id]);
    if !console.is_confirmed() {
        let consequence = "Its tokens stop working, and the user has to sign in again.";
        return console.ask("Revoke this session?".to_owned(), consequence, "Revoke", &back);
    }
    let session_id = Some(parse("session_id", console.id.as_str().into())?);
    console.api.revoke_sessions(Revocation { session_id, ..Revocation::default() }).await?;
    Done::Revoked.at(back)
}
