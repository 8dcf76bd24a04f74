//! Who can act as an app or look into it: its secret, its app keys and its owners.

use tokenwheel_admin::{NewAppKey, RoleHolder, SecretRotation};

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::apps::{self, frame};
use super::dialogs::show_secret;
use super::ui::{Cell, Field, Form, Kind, Panel, Part, Table, duration, route};

fn overlap_field() -> Field {
    Field::new(Kind::Duration, "overlap_seconds", "The old secret works for").required().filled("1 day".to_owned())
}

fn environment_field() -> Field {
    Field::text("environment", "Environment").required()
}

pub(super) async fn credentials(console: Console) -> PageResult {
    let id = console.id.as_str();
    let app = console.api.get_client(id).await?;
    let secret = if app.settings.is_public() {
        Panel::new("Client secret").lead("A public app has none.")
    } else {
        let form = Form::new(route(&["apps", id, "secret"]), "Rotate secret", vec![overlap_field()]);
        Panel::new("Client secret")
            .lead("Leave time to deploy the new secret. If the old one has leaked, enter 0. Sessions are not affected.")
            .with(form.inline())
    };
    let keys = console.api.list_app_keys(id, console.paging()).await?;
    let table = Table::new(&["Key id", "Environment", "Created", ""], "It has no app keys.").of(&keys, |key| {
        let revoke = Form::button(route(&["apps", id, "app-keys", "revoke"]), "Revoke").dangerous();
        let revoke = Cell::Button(revoke.with("key_id", &key.id).about(key.id.clone()));
        vec![Cell::code(&key.id), Cell::text(&key.environment), Cell::time(key.created_at), revoke]
    });
    let environment = environment_field().filled(console.visit.app.settings.environment.clone());
    let form = Form::new(route(&["apps", id, "app-keys"]), "Create app key", vec![environment]);
    let keys = Panel::new("App keys")
        .lead("A key works only in its environment. To rotate one, create the next, ship it, then revoke the old one.")
        .with(form.inline())
        .with(console.paged(table, &keys, &route(&["apps", id, "credentials"])));
    Ok(frame(&app, "Credentials").with(secret).with(keys))
}

pub(super) async fn rotate_secret(console: Console) -> ActionResult {
    let rotation = SecretRotation { overlap_seconds: console.value(&overlap_field())? };
    let back = route(&["apps", &console.id, "credentials"]);
    let old = match rotation.overlap_seconds {
        0 => "The old secret stops working at once.".to_owned(),
        overlap => format!("The old secret keeps working for {}.", duration(overlap)),
    };
    if !console.is_confirmed() {
        let question = format!("Rotate the secret of {}?", console.app_name(&console.id).await?);
        return console.ask(question, &old, "Rotate", &back);
    }
    let app = console.api.replace_client_secret(&console.id, rotation).await?;
    show_secret("The new secret", &old, apps::credentials(&app), &back)
}

pub(super) async fn create_key(console: Console) -> ActionResult {
    let new = NewAppKey { environment: console.value(&environment_field())? };
    let key = console.api.create_app_key(&console.id, new).await?;
    let advice = format!("The app sends it in the {} header.", console.visit.app.settings.app_key_header);
    show_secret("The new app key", &advice, vec![("App key", key.key)], &route(&["apps", &console.id, "credentials"]))
}

pub(super) async fn revoke_key(console: Console) -> ActionResult {
    let (key, back) = (console.required("key_id")?, route(&["apps", &console.id, "credentials"]));
    if !console.is_confirmed() {
        let consequence = "Every copy of the app that sends it is refused. This cannot be undone.";
        return console.ask(format!("Revoke the app key {key}?"), consequence, "Revoke", &back);
    }
    console.api.delete_app_key(&console.id, key).await?;
    Done::Revoked.at(back)
}

pub(super) async fn owners(console: Console) -> PageResult {
    let (id, here) = (console.id.as_str(), route(&["apps", &console.id, "owners"]));
    let app = console.api.get_client(id).await?;
    let owners = console.api.list_owners(id, console.paging()).await?;
    let table = Table::new(&["Owner", ""], "It has no owners.").of(&owners, |owner| {
        vec![Cell::record("users", &owner.subject, owner.username.as_deref()), remove_button(&here, owner)]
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
pub(super) fn remove_button(list: &str, holder: &RoleHolder) -> Cell {
    let button = Form::button(format!("{list}/remove"), "Remove").with("subject", &holder.subject).dangerous();
    Cell::Button(button.about(holder.username.as_ref().unwrap_or(&holder.subject).clone()))
}

pub(super) async fn add_owner(console: Console) -> ActionResult {
    console.api.add_owner(&console.id, &console.required_user().await?).await?;
    Done::Added.at(route(&["apps", &console.id, "owners"]))
}

pub(super) async fn remove_owner(console: Console) -> ActionResult {
    console.api.remove_owner(&console.id, console.required("subject")?).await?;
    Done::Removed.at(route(&["apps", &console.id, "owners"]))
}
