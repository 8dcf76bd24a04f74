//! Apps: the list, a new one, and each one's first tab.

use serde_json::{Value, json};

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::calls::{reveal, standing};
use super::policy;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Part, Table, route, text, with_query};

const LIST: &str = "/console/apps";

pub(super) async fn list(console: Console) -> Shown {
    let apps = console.list(&["clients"], &[]).await?;
    let table =
        Table::new(&["App", "Profile", "Type", "Status", "Created"], "There are no apps yet.").of(&apps, |app| {
            let name = Cell::record("apps", &app["client_id"], &app["name"]);
            vec![
                name,
                Cell::text(&app["profile"]),
                Cell::text(&app["type"]),
                standing(app),
                Cell::time(&app["created_at"]),
            ]
        });
    Ok(Page::new("Apps")
        .lead("The OAuth clients that may ask for tokens.")
        .button("New app", "/console/new-app")
        .with(Panel::plain().with(console.paged(table, &apps, LIST))))
}

fn new_fields(console: &Console) -> Vec<Field> {
    let profiles: Vec<_> = console.visit.app.profiles.names().map(|name| (name, name)).collect();
    let types = [
        ("", "As the profile says"),
        ("confidential", "Confidential: it can keep a secret"),
        ("public", "Public: it runs on users' devices"),
    ];
    vec![
        Field::text("name", "Name").required().hint("Users see it when they sign in."),
        Field::select("profile", "Profile", &profiles).hint("Presets for one system. It cannot be changed later."),
        Field::select("type", "Type", &types).hint("It cannot be changed later."),
        Field::new(Kind::Words, "scopes", "Scopes").hint("All that it may hold, separated by spaces."),
        Field::new(Kind::Lines, "redirect_uris", "Redirect URIs").hint("One on each line."),
        Field::others().hint("Optional: a JSON object as the admin API takes it, such as {\"client_id\": \"shop\"}."),
    ]
}

pub(super) async fn new(console: Console) -> Shown {
    let form = Form::new("/console/new-app", "Create app", new_fields(&console));
    Ok(Page::new("New app").under("Apps", LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> Acted {
    let app = console.post(&["clients"], &console.read_filled(&new_fields(&console))?).await?;
    let home = route(&["apps", &text(&app["client_id"])]);
    if app["client_secret"].is_null() && app["integrator_key"].is_null() {
        return Done::Added.at(home);
    }
    reveal("Your app is registered", "Keep it on your server.", &credentials(&app), &home)
}

pub(super) fn credentials(app: &Value) -> [(&'static str, &Value); 3] {
    [
        ("Client id", &app["client_id"]),
        ("Client secret", &app["client_secret"]),
        ("Integrator key", &app["integrator_key"]),
    ]
}

/// The heading and the tabs of an app's pages.
pub(super) fn frame(app: &Value, tab: &str) -> Page {
    let id = text(&app["client_id"]);
    let tabs = vec![
        ("Summary", route(&["apps", &id])),
        ("Settings", route(&["apps", &id, "settings"])),
        ("Credentials", route(&["apps", &id, "credentials"])),
        ("Owners", route(&["apps", &id, "owners"])),
        ("Users", route(&["dashboard", &id])),
    ];
    Page::new(text(&app["name"])).under("Apps", LIST).badge(standing(app)).tabs(tab, tabs)
}

pub(super) async fn show(console: Console) -> Shown {
    let id = console.id.as_str();
    let app = console.get(&["clients", id]).await?;
    let facts = vec![
        ("Client id", Cell::code(&app["client_id"])),
        ("Issuer", Cell::Code(console.visit.app.issuer.as_str().to_owned())),
        ("Profile", Cell::text(&app["profile"])),
        ("Type", Cell::text(&app["type"])),
        ("Scopes", Cell::chips(&app["scopes"])),
        ("Redirect URIs", Cell::chips(&app["redirect_uris"])),
        ("Created", Cell::time(&app["created_at"])),
    ];
    let button = |action: &str, label: &str| Form::button(route(&["apps", id, action]), label);
    let switch = if app["disabled"] == true {
        Part::Action("Its tokens and logins work again.", button("enable", "Enable app"))
    } else {
        Part::Action("Its tokens are refused until you enable it again.", button("disable", "Disable app").dangerous())
    };
    let revoke = Form::button("/console/incident", "Revoke sessions").with("client_id", id).dangerous();
    let actions = Panel::new("Cut off access")
        .with(Part::Action("All its users have to log in again.", revoke))
        .with(switch)
        .with(Part::Action("Removes it for good, and revokes its tokens.", button("delete", "Delete app").dangerous()));
    let sessions = with_query("/console/sessions", &[("client_id", id)]);
    Ok(frame(&app, "Summary")
        .with(Panel::new("Details").link("Its sessions", sessions).with(Part::Facts(facts)))
        .with(Panel::new("Policy").with(Part::Points(policy::in_words(&app))))
        .with(actions))
}

pub(super) async fn disable(console: Console) -> Acted {
    let home = route(&["apps", &console.id]);
    if !console.is_confirmed() {
        let question = format!("Disable {}?", console.app_name(&console.id).await?);
        return console.ask(question, "Its tokens and logins are refused until you enable it again.", "Disable", &home);
    }
    console.patch(&["clients", &console.id], &json!({"disabled": true})).await?;
    Done::Saved.at(home)
}

pub(super) async fn enable(console: Console) -> Acted {
    console.patch(&["clients", &console.id], &json!({"disabled": false})).await?;
    Done::Saved.at(route(&["apps", &console.id]))
}

pub(super) async fn delete(console: Console) -> Acted {
    if !console.is_confirmed() {
        let question = format!("Delete {}?", console.app_name(&console.id).await?);
        let consequence = "All its tokens are revoked. This cannot be undone.";
        return console.ask(question, consequence, "Delete", &route(&["apps", &console.id]));
    }
    console.delete(&["clients", &console.id]).await?;
    Done::Deleted.at(LIST)
}
