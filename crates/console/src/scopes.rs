//! Scopes' definitions.

use axum::http::StatusCode;
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Part, Table, route, text};
use super::users::KINDS;

const LIST: &str = "/console/scopes";

pub(super) async fn list(console: Console) -> Shown {
    let scopes = console.list(&["scopes"], &[]).await?;
    let table =
        Table::new(&["Scope", "Description", "Shares", "Rules"], "No scope is defined yet.").of(&scopes, |scope| {
            let flags = ["required", "privileged"].into_iter().filter(|flag| scope[*flag] == true).map(str::to_owned);
            let rules = flags.chain(scope["user_kind"].as_str().map(|kind| format!("{kind} only"))).collect();
            let name = Cell::link(text(&scope["name"]), route(&["scopes", &text(&scope["name"])]));
            vec![name, Cell::text(&scope["description"]), Cell::chips(&scope["attributes"]), Cell::text(&rules)]
        });
    Ok(Page::new("Scopes")
        .lead("A scope works without a definition. Define one to describe it, restrict it, or share attributes.")
        .button("New scope", "/console/new-scope")
        .with(Panel::plain().with(console.paged(table, &scopes, LIST))))
}

fn fields() -> Vec<Field> {
    vec![
        Field::text("description", "Description").hint("The consent page shows it in place of the name."),
        Field::select("user_kind", "Granted to", &[("", "Any user"), KINDS[0], KINDS[1]]),
        Field::new(Kind::Lines, "attributes", "Shared attributes").hint("One name on each line."),
        Field::new(Kind::Tick, "required", "Required: users cannot untick it"),
        Field::new(Kind::Tick, "privileged", "Privileged: only apps that are allowed such scopes may hold it"),
        Field::others(),
    ]
}

pub(super) async fn new(_: Console) -> Shown {
    let mut fields = fields();
    fields.insert(0, Field::text("name", "Name").required());
    let form = Form::new("/console/new-scope", "Create scope", fields);
    Ok(Page::new("New scope").under("Scopes", LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> Acted {
    let path = ["scopes", console.required("name")?.trim()];
    // The API's PUT would replace the definition, and could so make a privileged scope an ordinary one.
    if !console.find(&path).await?.is_null() {
        return Err(Problem::new(StatusCode::CONFLICT, "this scope is defined already: open it to change it"));
    }
    console.put(&path, &console.read(&fields())?).await?;
    Done::Added.at(LIST)
}

pub(super) async fn show(console: Console) -> Shown {
    let path = ["scopes", console.id.as_str()];
    let form = Form::new(route(&path), "Save", fields()).showing(&console.get(&path).await?);
    let delete = Form::button(route(&["scopes", &console.id, "delete"]), "Delete definition").dangerous();
    Ok(Page::new(console.id.as_str())
        .under("Scopes", LIST)
        .narrow()
        .with(Panel::plain().with(form))
        .with(Panel::plain().with(Part::Action("Apps that list the scope can still use it.", delete))))
}

pub(super) async fn save(console: Console) -> Acted {
    let path = ["scopes", console.id.as_str()];
    let changes = console.read_changes(&fields(), &console.get(&path).await?)?;
    console.patch(&path, &changes).await?;
    Done::Saved.at(LIST)
}

pub(super) async fn delete(console: Console) -> Acted {
    let path = ["scopes", console.id.as_str()];
    if !console.is_confirmed() {
        let consequence = "Apps that list the scope can still use it, with none of these restrictions.";
        return console.ask(format!("Delete the definition of {}?", console.id), consequence, "Delete", &route(&path));
    }
    console.delete(&path).await?;
    Done::Deleted.at(LIST)
}
