//! The keys that sign tokens.

use tokenwheel_admin::{SigningKeyRotation, SigningKeyView};
use tokenwheel_core::keys::KeyState;

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::ui::{Cell, Form, Page, Panel, Part, Table};

const LIST: &str = "/console/signing-keys";

pub(super) async fn list(console: Console) -> PageResult {
    let keys = console.api.list_signing_keys(console.paging()).await?;
    let headings = &["Key id", "Algorithm", "State", "Since", "Until", ""];
    let table = Table::new(headings, "There are no signing keys.").of(&keys, |key| {
        let since = Cell::time(key.since);
        let until = key.until.map_or_else(|| Cell::text(""), Cell::time);
        vec![Cell::code(&key.id), Cell::text(key.algorithm.into()), state(key), since, until, withdraw_button(key)]
    });
    let rotate = Part::Action(
        "New keys are published now and start to sign an hour later. No token is harmed.",
        Form::button(format!("{LIST}/rotate"), "Rotate keys"),
    );
    let published = Part::Copy("JWKS URL".to_owned(), console.visit.app.issuer.endpoint("/oauth/jwks"));
    Ok(Page::new("Signing keys")
        .lead("They sign JWTs. The private halves never leave the server.")
        .with(Panel::plain().with(console.paged(table, &keys, LIST)))
        .with(Panel::plain().with(rotate))
        .with(Panel::new("For your APIs").lead("Verifiers fetch the public halves here.").with(published)))
}

pub(super) async fn rotate(console: Console) -> ActionResult {
    if !console.is_confirmed() {
        let consequence = "An API that does not fetch keys from the JWKS URL must get the new ones within an hour.";
        return console.ask("Rotate the signing keys?".to_owned(), consequence, "Rotate", LIST);
    }
    console.api.rotate_signing_keys(SigningKeyRotation { algorithm: None }).await?;
    Done::Added.at(LIST)
}

pub(super) async fn withdraw(console: Console) -> ActionResult {
    let id = console.required("key_id")?;
    if !console.is_confirmed() {
        let consequence = "Every token that it signed stops working at once, and this cannot be undone. Nobody is \
            logged out: apps refresh, and get tokens from another key.";
        return console.ask(format!("Withdraw the key {id}?"), consequence, "Withdraw", LIST);
    }
    console.api.withdraw_signing_key(id).await?;
    Done::Revoked.at(LIST)
}

fn state(key: &SigningKeyView) -> Cell {
    match key.state {
        KeyState::Next => Cell::badge("info", "Next"),
        KeyState::Current => Cell::badge("good", "Current"),
        KeyState::Retired => Cell::badge("plain", "Retired"),
        KeyState::Withdrawn => Cell::badge("bad", "Withdrawn"),
    }
}

fn withdraw_button(key: &SigningKeyView) -> Cell {
    if key.state == KeyState::Withdrawn {
        return Cell::Text(String::new());
    }
    let id = key.id.clone();
    Cell::Button(Form::button(format!("{LIST}/withdraw"), "Withdraw").with("key_id", &id).dangerous().about(id))
}
