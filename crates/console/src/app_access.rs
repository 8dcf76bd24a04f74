//! Who can act as an app or look into it: its secret, its app keys and its owners.

use serde_json::{Value, json};

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::apps::{
    frame, {self},
};
use super::calls::reveal;
use super::ui::{Cell, Field, Form, Kind, Panel, Part, Table, duration, route, text};

fn secret_fields() -> Vec<Field> {
    vec![Field::new(Kind::Duration, "overlap_seconds", "The old secret works for").required()]
}

fn key_fields() -> Vec<Field> {
    vec![Field::text("environment", "Environment").required()]
}

pub(super) async fn credentials(console: Console) -> Shown {
    let id = console.id.as_str();
    let app = console.get(&["clients", id]).await?;
    let secret = if app["type"] == "public" {
        Panel::new("Client secret").lead("A public app has none.")
    } else {
        let form = Form::new(route(&["apps", id, "secret"]), "Rotate secret", secret_fields());
        Panel::new("Client secret")
            .lead("Leave time to deploy the new secret. If the old one has leaked, enter 0. Sessions are not affected.")
            .with(form.inline().showing(&json!({"overlap_seconds": 86_400})))
    };
    let keys = console.list(&["clients", id, "app-keys"], &[]).await?;
    let table = Table::new(&["Key id", "Environment", "Created", ""], "It has no app keys.").of(&keys, |key| {
        let revoke = Form::button(route(&["apps", id, "app-keys", "revoke"]), "Revoke").dangerous();
        let revoke = Cell::Button(revoke.with("key_id", &text(&key["id"])).about(text(&key["id"])));
        vec![Cell::code(&key["id"]), Cell::text(&key["environment"]), Cell::time(&key["created_at"]), revoke]
    });
    let form = Form::new(route(&["apps", id, "app-keys"]), "Create app key", key_fields());
    let keys = Panel::new("App keys")
        .lead("A key works only in its environment. To rotate one, create the next, ship it, then revoke the old one.")
        .with(form.inline().showing(&json!({"environment": console.visit.app.settings.environment})))
        .with(console.paged(table, &keys, &route(&["apps", id, "credentials"])));
    Ok(frame(&app, "Credentials").with(secret).with(keys))
}

pub(super) async fn rotate_secret(console: Console) -> Acted {
    let (body, back) = (console.read(&secret_fields())?, route(&["apps", &console.id, "credentials"]));
    let old = match &body["overlap_seconds"] {
        overlap if *overlap == 0 => "The old secret stops working at once.".to_owned(),
        overlap => format!("The old secret keeps working for {}.", duration(overlap)),
    };
    if !console.is_confirmed() {
        let question = format!("Rotate the secret of {}?", console.app_name(&console.id).await?);
        return console.ask(question, &old, "Rotate", &back);
    }
    let app = console.post(&["clients", &console.id, "secret"], &body).await?;
    reveal("The new secret", &old, &apps::credentials(&app), &back)
}

pub(super) async fn create_key(console: Console) -> Acted {
    let key = console.post(&["clients", &console.id, "app-keys"], &console.read(&key_fields())?).await?;
    let advice = format!("The app sends it in the {} header.", console.visit.app.settings.app_key_header);
    reveal("The new app key", &advice, &[("App key", &key["key"])], &route(&["apps", &console.id, "credentials"]))
}

pub(super) async fn revoke_key(console: Console) -> Acted {
    let (key, back) = (console.required("key_id")?, route(&["apps", &console.id, "credentials"]));
    if !console.is_confirmed() {
        let consequence = "Every copy of the app that sends it is refused. This cannot be undone.";
        return console.ask(format!("Revoke the app key {key}?"), consequence, "Revoke", &back);
    }
    console.delete(&["clients", &console.id, "app-keys", key]).await?;
    Done::Revoked.at(back)
}

pub(super) async fn owners(console: Console) -> Shown {
    let (id, here) = (console.id.as_str(), route(&["apps", &console.id, "owners"]));
    let app = console.get(&["clients", id]).await?;
    let owners = console.list(&["clients", id, "owners"], &[]).await?;
    let table = Table::new(&["Owner", ""], "It has no owners.").of(&owners, |owner| {
        vec![Cell::record("users", &owner["subject"], &owner["username"]), remove_button(&here, owner)]
    });
    let panel = Panel::new("Owners")
        .lead("An owner signs in at /console, and sees only this app's users and what they have shared with it.")
        .with(add_form(&here, "Add owner"))
        .with(console.paged(table, &owners, &here));
    Ok(frame(&app, "Owners").with(panel))
}

/// Gives somebody a role.
pub(super) fn add_form(list: &str, submit: &str) -> Part {
    Form::new(list, submit, vec![Field::text("user", "Username or id").required()]).inline().into()
}

/// Takes a role from its `holder`.
pub(super) fn remove_button(list: &str, holder: &Value) -> Cell {
    let subject = text(&holder["subject"]);
    let button = Form::button(format!("{list}/remove"), "Remove").with("subject", &subject).dangerous();
    Cell::Button(button.about(holder["username"].as_str().map_or(subject, str::to_owned)))
}

pub(super) async fn add_owner(console: Console) -> Acted {
    console.put(&["clients", &console.id, "owners", &console.required_user().await?], &Value::Null).await?;
    Done::Added.at(route(&["apps", &console.id, "owners"]))
}

pub(super) async fn remove_owner(console: Console) -> Acted {
    console.delete(&["clients", &console.id, "owners", console.required("subject")?]).await?;
    Done::Removed.at(route(&["apps", &console.id, "owners"]))
}
