//! Users: the search, a new one, and each one's pages.

use serde_json::{Value, json};
use tokenwheel_admin::{Fields, List, Paging, SessionQuery, UserQuery, UserView};
use tokenwheel_core::user::UserKind;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::request::version_of;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Part, Table, api_name, route, with_query};
use super::{sessions, user_actions};

pub(super) const LIST: &str = "/console/users";
/// The one field of the form that the admin API lacks: it chooses between any scope and those listed.
const LIMIT: &str = "limit";
pub(super) const KINDS: [(UserKind, &str); 2] = [(UserKind::Person, "Person"), (UserKind::Institution, "Institution")];

pub(super) async fn list(console: Console) -> PageResult {
    let Paging { cursor, limit } = console.paging();
    let (users, if_empty) = match console.param("user") {
        Some(name) => (
            List { items: console.users_called(name).await?, next_cursor: None },
            "No user has exactly this username or id.",
        ),
        None => (
            console.api.list_users(UserQuery { username: None, search: None, cursor, limit }).await?,
            "There are no users yet.",
        ),
    };
    let table = Table::new(&["User", "Kind", "Role", "Status", "Created"], if_empty).of(&users, |user| {
        vec![
            Cell::record("users", &user.id, user.username.as_deref()),
            Cell::text(&api_name(&user.kind)),
            Cell::optional(user.role.as_deref()),
            Cell::status(user.disabled),
            Cell::time(user.created_at),
        ]
    });
    let search = Form::search(LIST, vec![Field::text("user", "Username or id")]);
    Ok(Page::new("Users")
        .lead("Those who sign in here, and those whom a host has named.")
        .button("New user", "/console/new-user")
        .with(Panel::plain().with(search).with(console.paged(table, &users, LIST))))
}

/// For a new user, `current` is `None`.
fn fields(current: Option<&UserView>) -> Vec<Field> {
    let is_new = current.is_none();
    let password =
        if is_new { "Optional. You can issue a reset link instead." } else { "Empty keeps the current one." };
    let mut fields = vec![
        Field {
            is_required: current.is_none_or(|user| user.username.is_some()),
            ..Field::text("username", "Username")
        },
        Field::new(Kind::Password, "password", "Password").hint(password),
        Field::new(Kind::Select, "kind", "Kind").offering(&KINDS),
        Field::text("role", "Role").hint("A label for your own systems."),
        Field::select(LIMIT, "May hold", &[("", "Any scope"), ("listed", "Only the permitted scopes")]),
        Field::new(Kind::Words, "permissions", "Permitted scopes").hint("Separated by spaces."),
        Field::new(Kind::Object, "attributes", "Attributes").hint("A JSON object. Scopes share them with apps."),
        Field::new(Kind::Lines, "groups", "Groups").hint("One on each line. The scope “groups” puts them in tokens."),
        Field::new(Kind::Object, "claims", "Claims").hint("A JSON object. Scopes that name them put them in tokens."),
    ];
    if is_new {
        fields.push(Field::text("id", "Id").hint("The sub of their tokens. Empty generates one."));
    }
    fields
}

/// The members that differ from `current`, which for a new user is `None`.
fn read(console: &Console, current: Option<&UserView>) -> Result<Fields, Problem> {
    let mut user = console.read(&fields(current))?;
    // An empty list permits nothing and null permits all, so the choice is made apart from the list.
    if user.remove(LIMIT).is_none_or(|limit| limit.is_null())
        && user.insert("permissions".to_owned(), Value::Null).is_some_and(|listed| listed != json!([]))
    {
        return Err(Problem::bad_request("choose “Only the permitted scopes”, or empty “Permitted scopes”"));
    }
    let current = current.map_or_else(|| json!({"groups": [], "claims": {}}), |user| json!(user));
    user.retain(|name, value| current[name.as_str()] != *value);
    Ok(user)
}

pub(super) async fn new(_: Console) -> PageResult {
    let form = Form::new("/console/new-user", "Create user", fields(None));
    Ok(Page::new("New user").under("Users", LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> ActionResult {
    let user = console.api.create_user(read(&console, None)?).await?;
    Done::Added.at(route(&["users", &user.id]))
}

fn frame(console: &Console, user: &UserView, tab: &str) -> Page {
    let tabs = vec![("Summary", route(&["users", &console.id])), ("Edit", route(&["users", &console.id, "edit"]))];
    let name = user.username.as_deref().unwrap_or(&console.id);
    Page::new(name).under("Users", LIST).badge(Cell::status(user.disabled)).tabs(tab, tabs)
}

pub(super) async fn show(console: Console) -> PageResult {
    let id = console.id.as_str();
    let user = console.api.get_user(id).await?;
    let is_operator = console.visit.app.store.is_operator(id).await?;
    let permissions = match &user.permissions {
        None => Cell::Text("Any scope".to_owned()),
        Some(listed) if listed.is_empty() => Cell::Text("No scope".to_owned()),
        Some(listed) => Cell::chips(listed.iter()),
    };
    let facts = vec![
        ("Id", Cell::code(&user.id)),
        ("Kind", Cell::text(&api_name(&user.kind))),
        ("Role", Cell::optional(user.role.as_deref())),
        ("Password", Cell::Text(if user.has_password { "Set" } else { "None" }.to_owned())),
        ("May hold", permissions),
        ("Attributes", Cell::json_object(&user.attributes)),
        ("Groups", Cell::chips(&user.groups)),
        ("Claims", Cell::json_object(&user.claims)),
        ("Created", Cell::time(user.created_at)),
    ];
    let query = SessionQuery { subject: Some(id.to_owned()), limit: Some(10), ..SessionQuery::default() };
    let latest = console.api.list_sessions(query).await?;
    let latest = Panel::new("Latest sessions")
        .link("All their sessions", with_query("/console/sessions", &[("subject", id)]))
        .with(Part::Table(sessions::table(&console, &latest).await?));
    let mut page = frame(&console, &user, "Summary");
    if is_operator {
        page = page.badge(Cell::badge("info", "Operator"));
    }
    Ok(page.with(Panel::new("Details").with(Part::Facts(facts))).with(latest).with(user_actions::panel(
        &console,
        &user,
        is_operator,
    )))
}

pub(super) async fn edit(console: Console) -> PageResult {
    let user = console.api.get_user(&console.id).await?;
    let mut current = json!(user);
    let version = version_of(&current);
    if user.permissions.is_some() {
        current[LIMIT] = "listed".into();
    }
    let form = Form::new(route(&["users", &console.id, "edit"]), "Save", fields(Some(&user)))
        .showing(&current)
        .with("version", &version);
    Ok(frame(&console, &user, "Edit").with(Panel::plain().with(form)))
}

pub(super) async fn save(console: Console) -> ActionResult {
    let user = console.api.get_user(&console.id).await?;
    console.refuse_if_changed(&json!(user))?;
    console.api.update_user(&console.id, read(&console, Some(&user))?).await?;
    Done::Saved.at(route(&["users", &console.id]))
}
