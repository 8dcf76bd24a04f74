//! Users: the search, a new one, and each one's pages.

use serde_json::{Value, json};
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::calls::{standing, version_of};
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Part, Table, route, text, with_query};
use super::{sessions, user_actions};

pub(super) const LIST: &str = "/console/users";
pub(super) const KINDS: [(&str, &str); 2] = [("person", "Person"), ("institution", "Institution")];

pub(super) async fn list(console: Console) -> Shown {
    let (users, if_empty) = match console.param("user") {
        Some(name) => (json!({"items": console.users_called(name).await?}), "No user has exactly this username or id."),
        None => (console.list(&["users"], &[]).await?, "There are no users yet."),
    };
    let table = Table::new(&["User", "Kind", "Role", "Status", "Created"], if_empty).of(&users, |user| {
        let name = Cell::record("users", &user["id"], &user["username"]);
        vec![
            name,
            Cell::text(&user["kind"]),
            Cell::text(&user["role"]),
            standing(user),
            Cell::time(&user["created_at"]),
        ]
    });
    let search = Form::search(LIST, vec![Field::text("user", "Username or id")]);
    Ok(Page::new("Users")
        .lead("Those who sign in here, and those whom a host has named.")
        .button("New user", "/console/new-user")
        .with(Panel::plain().with(search).with(console.paged(table, &users, LIST))))
}

/// For a new user, `current` is null.
fn fields(current: &Value) -> Vec<Field> {
    let is_new = current.is_null();
    let password =
        if is_new { "Optional. You can issue a reset link instead." } else { "Empty keeps the current one." };
    let mut fields = vec![
        Field { is_required: is_new || !current["username"].is_null(), ..Field::text("username", "Username") },
        Field::new(Kind::Password, "password", "Password").hint(password),
        Field::select("kind", "Kind", &KINDS),
        Field::text("role", "Role").hint("A label for your own systems."),
        Field::select("limit", "May hold", &[("", "Any scope"), ("listed", "Only the permitted scopes")]),
        Field::new(Kind::Words, "permissions", "Permitted scopes").hint("Separated by spaces."),
        Field::new(Kind::Object, "attributes", "Attributes").hint("A JSON object. Scopes share them with apps."),
    ];
    if is_new {
        fields.push(Field::text("id", "Id").hint("The sub of their tokens. Empty generates one."));
    }
    fields
}

/// The members that differ from `current`, which for a new user is null.
fn read(console: &Console, current: &Value) -> Result<Value, Problem> {
    let mut user = Field::read_all(&fields(current), &console.visit.params)?;
    // An empty list permits nothing and null permits all, so the choice is made apart from the list.
    if user.remove("limit").is_none_or(|limit| limit.is_null())
        && user.insert("permissions".to_owned(), Value::Null).is_some_and(|listed| listed != json!([]))
    {
        return Err(Problem::bad_request("choose “Only the permitted scopes”, or empty “Permitted scopes”"));
    }
    user.retain(|name, value| current[name.as_str()] != *value);
    Ok(user.into())
}

pub(super) async fn new(_: Console) -> Shown {
    let form = Form::new("/console/new-user", "Create user", fields(&Value::Null));
    Ok(Page::new("New user").under("Users", LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> Acted {
    let user = console.post(&["users"], &read(&console, &Value::Null)?).await?;
    Done::Added.at(route(&["users", &text(&user["id"])]))
}

fn frame(console: &Console, user: &Value, tab: &str) -> Page {
    let tabs = vec![("Summary", route(&["users", &console.id])), ("Edit", route(&["users", &console.id, "edit"]))];
    let name = user["username"].as_str().unwrap_or(&console.id);
    Page::new(name).under("Users", LIST).badge(standing(user)).tabs(tab, tabs)
}

pub(super) async fn show(console: Console) -> Shown {
    let id = console.id.as_str();
    let user = console.get(&["users", id]).await?;
    let is_operator = console.visit.app.store.is_operator(id).await?;
    let permissions = match &user["permissions"] {
        Value::Null => Cell::Text("Any scope".to_owned()),
        listed if *listed == json!([]) => Cell::Text("No scope".to_owned()),
        listed => Cell::chips(listed),
    };
    let facts = vec![
        ("Id", Cell::code(&user["id"])),
        ("Kind", Cell::text(&user["kind"])),
        ("Role", Cell::text(&user["role"])),
        ("Password", Cell::Text(if user["has_password"] == true { "Set" } else { "None" }.to_owned())),
        ("May hold", permissions),
        ("Attributes", Cell::pairs(&user["attributes"])),
        ("Created", Cell::time(&user["created_at"])),
    ];
    let latest = console.api.get(&["sessions"], &[("subject", id), ("limit", "10")]).await?;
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

pub(super) async fn edit(console: Console) -> Shown {
    let mut user = console.get(&["users", &console.id]).await?;
    let version = version_of(&user);
    if !user["permissions"].is_null() {
        user["limit"] = "listed".into();
    }
    let form = Form::new(route(&["users", &console.id, "edit"]), "Save", fields(&user))
        .showing(&user)
        .with("version", &version);
    Ok(frame(&console, &user, "Edit").with(Panel::plain().with(form)))
}

pub(super) async fn save(console: Console) -> Acted {
    let path = ["users", console.id.as_str()];
    let changes = read(&console, &console.get_unless_changed(&path).await?)?;
    console.patch(&path, &changes).await?;
    Done::Saved.at(route(&path))
}
