//! Users: the search, and each one's summary.

use serde_json::Value;
use tokenwheel_admin::{Paging, SessionQuery, UserQuery, UserView};
use tokenwheel_core::user::UserKind;

use super::access::Console;
use super::answer::PageResult;
use super::lookups::if_readable;
use super::ui::{Cell, Field, Form, Page, Panel, Part, Table, route, text, with_query};
use super::{sessions, user_actions, user_security};

pub(super) const LIST: &str = "/console/users";
pub(super) const KINDS: [(UserKind, &str); 2] = [(UserKind::Person, "Person"), (UserKind::Institution, "Institution")];

pub(super) async fn list(console: Console) -> PageResult {
    let Paging { cursor, limit } = console.paging();
    let search = console.filter("user").map(str::to_owned);
    let if_empty = if search.is_some() {
        "No user's address, username or id starts with this."
    } else {
        "There are no users yet."
    };
    let users = console.api.list_users(UserQuery { username: None, search, cursor, limit }).await?;
    let table = Table::new(&["User", "E-mail address", "Groups", "Status", "Created"], if_empty).of(&users, |user| {
        vec![
            Cell::record("users", &user.id, user.username.as_deref()),
            email(user),
            Cell::chips(&user.groups),
            Cell::status(user.disabled),
            Cell::time(user.created_at),
        ]
    });
    let search = Form::search(LIST, vec![Field::text("user", "Start of an address, username or id")]);
    Ok(Page::new("Users")
        .lead("Those who sign in here, and those who sign in on your own page.")
        .button("New user", "/console/new-user")
        .with(Panel::plain().with(search).with(console.paged(table, &users, LIST))))
}

fn email(user: &UserView) -> Cell {
    let Some(address) = user.attributes.get("email").map(text) else { return Cell::text("") };
    match user.attributes.get("email_verified") {
        Some(Value::Bool(true)) => Cell::Marked(address, "good", "Verified"),
        _ => Cell::Marked(address, "plain", "Not verified"),
    }
}

/// The heading and the tabs of a user's pages.
pub(super) fn frame(user: &UserView, tab: &str) -> Page {
    let tabs = vec![("Summary", route(&["users", &user.id])), ("Edit", route(&["users", &user.id, "edit"]))];
    let name = user.username.as_deref().unwrap_or(&user.id);
    Page::new(name).under("Users", LIST).badge(Cell::status(user.disabled)).tabs(tab, tabs)
}

pub(super) async fn show(console: Console) -> PageResult {
    let id = console.id.as_str();
    let user = console.api.get_user(id).await?;
    let is_operator = console.visit.app.store.is_operator(id).await?;
    let query = SessionQuery { subject: Some(id.to_owned()), limit: Some(10), ..SessionQuery::default() };
    let latest = console.api.list_sessions(query).await?;
    let latest = Panel::new("Latest sessions")
        .link("All their sessions", with_query("/console/sessions", &[("subject", id)]))
        .with(Part::Table(sessions::table(&console, &latest).await?));
    let mut page = frame(&user, "Summary");
    if is_operator {
        page = page.badge(Cell::badge("info", "Operator"));
    }
    // A factor that cannot be read must not hide the buttons that revoke and disable.
    let security = if_readable(console.api.get_user_security(id).await)?;
    if let Some(lock) = security.as_ref().and_then(|security| user_security::lock(&console, security)) {
        page = page.badge(Cell::badge("bad", "Locked")).with(lock);
    }
    page = page.with(Panel::new("Details").with(details(&user)));
    if let Some(security) = &security {
        page = page.with(user_security::methods(&console, &user, security)).with(user_security::browsers(security));
    }
    Ok(page.with(latest).with(user_actions::panel(&console, &user, is_operator)))
}

/// What few users have is left out where it is the default.
fn details(user: &UserView) -> Part {
    let mut attributes = user.attributes.clone();
    let name = attributes.remove("name").unwrap_or_default();
    attributes.retain(|name, _| name != "email" && name != "email_verified");
    let permissions = user
        .permissions
        .as_ref()
        .map(|listed| if listed.is_empty() { Cell::text("No scope") } else { Cell::chips(listed.iter()) });
    let facts = [
        Some(("E-mail address", email(user))),
        Some(("Full name", Cell::text(&text(&name)))),
        Some(("Groups", Cell::chips(&user.groups))),
        (user.kind == UserKind::Institution).then(|| ("Kind", Cell::text("Institution"))),
        user.role.as_ref().map(|role| ("Role", Cell::text(role))),
        permissions.map(|permissions| ("May hold", permissions)),
        (!attributes.is_empty()).then(|| ("Attributes", Cell::json_object(&attributes))),
        (!user.claims.is_empty()).then(|| ("Claims", Cell::json_object(&user.claims))),
        Some(("Id", Cell::code(&user.id))),
        Some(("Created", Cell::time(user.created_at))),
    ];
    Part::Facts(facts.into_iter().flatten().collect())
}
