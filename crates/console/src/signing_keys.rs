//! The keys that sign tokens.

use serde_json::{Value, json};

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::ui::{Cell, Form, Page, Panel, Part, Table, text};

const LIST: &str = "/console/signing-keys";

pub(super) async fn list(console: Console) -> Shown {
    let keys = console.list(&["signing-keys"], &[]).await?;
    let headings = &["Key id", "Algorithm", "State", "Since", "Until", ""];
    let table = Table::new(headings, "There are no signing keys.").of(&keys, |key| {
        let (since, until) = (Cell::time(&key["since"]), Cell::time(&key["until"]));
        vec![Cell::code(&key["id"]), Cell::text(&key["algorithm"]), state(key), since, until, withdraw_button(key)]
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

pub(super) async fn rotate(console: Console) -> Acted {
    if !console.is_confirmed() {
        let consequence = "An API that does not fetch keys from the JWKS URL must get the new ones within an hour.";
        return console.ask("Rotate the signing keys?".to_owned(), consequence, "Rotate", LIST);
    }
    console.post(&["signing-key-rotations"], &json!({})).await?;
    Done::Added.at(LIST)
}

pub(super) async fn withdraw(console: Console) -> Acted {
    let id = console.required("key_id")?;
    if !console.is_confirmed() {
        let consequence = "Every token that it signed stops working at once, and this cannot be undone. Nobody is \
            logged out: apps refresh, and get tokens from another key.";
        return console.ask(format!("Withdraw the key {id}?"), consequence, "Withdraw", LIST);
    }
    console.post(&["signing-keys", id, "withdrawal"], &json!({})).await?;
    Done::Revoked.at(LIST)
}

fn state(key: &Value) -> Cell {
    match key["state"].as_str() {
        Some("next") => Cell::badge("info", "Next"),
        Some("current") => Cell::badge("good", "Current"),
        Some("retired") => Cell::badge("plain", "Retired"),
        _ => Cell::badge("bad", "Withdrawn"),
    }
}

fn withdraw_button(key: &Value) -> Cell {
    if key["state"] == "withdrawn" {
        return Cell::Text(String::new());
    }
    let id = text(&key["id"]);
    Cell::Button(Form::button(format!("{LIST}/withdraw"), "Withdraw").with("key_id", &id).dangerous().about(id))
}
