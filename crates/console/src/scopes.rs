//! Scopes' definitions.

use axum::http::StatusCode;
use serde_json::{Value, json};
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::lookups::if_found;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Part, Table, api_name, route};
use super::users::KINDS;

const LIST: &str = "/console/scopes";

pub(super) async fn list(console: Console) -> PageResult {
    let scopes = console.api.list_scopes(console.paging()).await?;
    let table =
        Table::new(&["Scope", "Description", "Shares", "Rules"], "No scope is defined yet.").of(&scopes, |scope| {
            let definition = &scope.definition;
            let rules = [
                definition.required.then(|| "required".to_owned()),
                definition.privileged.then(|| "privileged".to_owned()),
                definition.user_kind.map(|kind| format!("{} only", api_name(&kind))),
            ];
            vec![
                Cell::link(&scope.name, route(&["scopes", &scope.name])),
                Cell::optional(definition.description.as_deref()),
                Cell::chips(&definition.attributes),
                Cell::text(&rules.into_iter().flatten().collect::<Vec<_>>().join(", ")),
            ]
        });
    Ok(Page::new("Scopes")
        .lead("A scope works without a definition. Define one to describe it, restrict it, or share attributes.")
        .button("New scope", "/console/new-scope")
        .with(Panel::plain().with(console.paged(table, &scopes, LIST))))
}

fn fields() -> Vec<Field> {
    vec![
        Field::text("description", "Description").hint("The consent page shows it in place of the name."),
        Field::select("user_kind", "Granted to", &[("", "Any user")]).offering(&KINDS),
        Field::new(Kind::Lines, "attributes", "Shared attributes").hint("One name on each line."),
        Field::new(Kind::Lines, "claims", "Released claims")
            .hint("One on each line. Tokens carry these of a user's claims."),
        Field::tick("required", "Required: users cannot untick it"),
        Field::tick("privileged", "Privileged: only apps that are allowed such scopes may hold it"),
        Field::fold("Advanced", "Settings that have no field, as JSON"),
        Field::others(),
    ]
}

pub(super) async fn new(_: Console) -> PageResult {
    let mut fields = fields();
    fields.insert(0, Field::text("name", "Name").required());
    let form = Form::new("/console/new-scope", "Create scope", fields);
    Ok(Page::new("New scope").under("Scopes", LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> ActionResult {
    let name = console.required("name")?.trim();
    // The API's PUT would replace the definition, and could so make a privileged scope an ordinary one.
    if if_found(console.api.get_scope(name).await)?.is_some() {
        return Err(Problem::new(StatusCode::CONFLICT, "this scope is defined already: open it to change it"));
    }
    console.api.put_scope(name, console.read(&fields(), &Value::Null).await?).await?;
    Done::Added.at(LIST)
}

pub(super) async fn show(console: Console) -> PageResult {
    let scope = console.api.get_scope(&console.id).await?;
    let form = Form::new(route(&["scopes", &console.id]), "Save", fields()).showing(&json!(scope));
    let delete = Form::button(route(&["scopes", &console.id, "delete"]), "Delete definition").dangerous();
    Ok(Page::new(console.id.as_str())
        .under("Scopes", LIST)
        .narrow()
        .with(Panel::plain().with(form))
        .with(Panel::plain().with(Part::Action("Apps that list the scope can still use it.", delete))))
}

pub(super) async fn save(console: Console) -> ActionResult {
    let current = json!(console.api.get_scope(&console.id).await?);
    console.api.update_scope(&console.id, console.read_changes(&fields(), &current).await?).await?;
    Done::Saved.at(LIST)
}

pub(super) async fn delete(console: Console) -> ActionResult {
    if !console.is_confirmed() {
        let consequence = "Apps that list the scope can still use it, with none of these restrictions.";
        let back = route(&["scopes", &console.id]);
        return console.ask(format!("Delete the definition of {}?", console.id), consequence, "Delete", &back);
    }
    console.api.delete_scope(&console.id).await?;
    Done::Deleted.at(LIST)
}
