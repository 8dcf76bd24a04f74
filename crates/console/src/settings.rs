//! Operators, admin tokens, webhooks and branding.

use serde_json::{Value, json};

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::app_access::{add_form, remove_button};
use super::calls::reveal;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Table, text};
use super::user_actions::refuse_self;

pub(super) const OPERATORS: &str = "/console/settings/operators";
const ADMIN_TOKENS: &str = "/console/settings/admin-tokens";
const WEBHOOKS: &str = "/console/settings/webhooks";
const BRANDING: &str = "/console/settings/branding";

fn frame(tab: &str) -> Page {
    let tabs =
        [("Operators", OPERATORS), ("Admin tokens", ADMIN_TOKENS), ("Webhooks", WEBHOOKS), ("Branding", BRANDING)];
    Page::new("Settings").tabs(tab, tabs.map(|(label, route)| (label, route.to_owned())).into())
}

pub(super) async fn operators(console: Console) -> Shown {
    let operators = console.list(&["operators"], &[]).await?;
    let table = Table::new(&["Operator", ""], "There are no more operators.").of(&operators, |operator| {
        let is_you = operator["subject"] == console.user.id.as_str();
        let last = if is_you { Cell::badge("plain", "You") } else { remove_button(OPERATORS, operator) };
        vec![Cell::record("users", &operator["subject"], &operator["username"]), last]
    });
    let panel = Panel::new("Operators")
        .lead("An operator can do everything in this console.")
        .with(add_form(OPERATORS, "Add operator"))
        .with(console.paged(table, &operators, OPERATORS));
    Ok(frame("Operators").with(panel))
}

pub(super) async fn add_operator(console: Console) -> Acted {
    let subject = console.required_user().await?;
    if !console.is_confirmed() {
        let question = format!("Make {} an operator?", console.user_name(&subject).await?);
        let consequence = "They can do everything that you can, which includes removing you.";
        // The form carries the user's id, so that a rename in between cannot change who is meant.
        let confirmation = console.confirmation("Make operator", OPERATORS).with("subject", &subject);
        return console.ask_with(confirmation, question, consequence, OPERATORS);
    }
    console.put(&["operators", &subject], &Value::Null).await?;
    Done::Added.at(OPERATORS)
}

pub(super) async fn remove_operator(console: Console) -> Acted {
    let subject = console.required("subject")?;
    refuse_self(&console, subject, "remove")?;
    if !console.is_confirmed() {
        let question = format!("Remove {} as an operator?", console.user_name(subject).await?);
        let consequence = "They keep their account. Admin tokens that they created keep working.";
        return console.ask(question, consequence, "Remove", OPERATORS);
    }
    console.delete(&["operators", subject]).await?;
    Done::Removed.at(OPERATORS)
}

fn token_fields() -> Vec<Field> {
    let rights = [
        ("sessions:create", "Start sessions for any user"),
        ("sessions:read", "Read sessions"),
        ("sessions:revoke", "Revoke sessions"),
        ("clients:read", "Read apps"),
        ("clients:write", "Change apps"),
        ("users:read", "Read users"),
        ("users:write", "Change users"),
        ("scopes:read", "Read scopes"),
        ("scopes:write", "Change scopes"),
        ("audit:read", "Read the audit log"),
        ("metrics:read", "Read metrics"),
        ("all", "Everything"),
    ];
    vec![
        Field::text("name", "Name").required().hint("It stands for the token in the audit log."),
        Field::ticks("rights", "Rights", &rights).required(),
    ]
}

pub(super) async fn admin_tokens(console: Console) -> Shown {
    let tokens = console.list(&["admin-tokens"], &[]).await?;
    let table = Table::new(&["Name", "Rights", "Created", ""], "There are no named tokens.").of(&tokens, |token| {
        let revoke = Form::button(format!("{ADMIN_TOKENS}/revoke"), "Revoke").dangerous();
        let revoke = Cell::Button(revoke.with("token_name", &text(&token["name"])).about(text(&token["name"])));
        vec![Cell::text(&token["name"]), Cell::chips(&token["rights"]), Cell::time(&token["created_at"]), revoke]
    });
    let list = Panel::new("Admin tokens").lead("Give each program a token with only the rights that it needs.");
    Ok(frame("Admin tokens")
        .with(list.with(console.paged(table, &tokens, ADMIN_TOKENS)))
        .with(Panel::new("New token").with(Form::new(ADMIN_TOKENS, "Create token", token_fields()))))
}

pub(super) async fn create_admin_token(console: Console) -> Acted {
    let token = console.post(&["admin-tokens"], &console.read(&token_fields())?).await?;
    let advice = "Send it to the admin API as a bearer token.";
    reveal("The new admin token", advice, &[("Admin token", &token["token"])], ADMIN_TOKENS)
}

pub(super) async fn revoke_admin_token(console: Console) -> Acted {
    let name = console.required("token_name")?;
    if !console.is_confirmed() {
        let consequence = "Whatever uses it is refused at once. This cannot be undone.";
        return console.ask(format!("Revoke the token {name}?"), consequence, "Revoke", ADMIN_TOKENS);
    }
    console.delete(&["admin-tokens", name]).await?;
    Done::Revoked.at(ADMIN_TOKENS)
}

fn webhook_fields() -> Vec<Field> {
    let events = [("reuse", "A replaced token came back"), ("revocation", "Something was revoked")];
    vec![
        Field::text("url", "URL").required().hint("https, or http on loopback."),
        Field::ticks("events", "Events", &events).required(),
    ]
}

pub(super) async fn webhooks(console: Console) -> Shown {
    let webhooks = console.list(&["webhooks"], &[]).await?;
    let headings = &["URL", "Events", "Undelivered", "Last error", ""];
    let table = Table::new(headings, "There are no webhooks.").of(&webhooks, |webhook| {
        let remove = Form::button(format!("{WEBHOOKS}/remove"), "Remove").dangerous();
        vec![
            Cell::code(&webhook["url"]),
            Cell::chips(&webhook["events"]),
            Cell::text(&webhook["pending"]),
            Cell::text(&webhook["last_error"]),
            Cell::Button(remove.with("webhook_id", &text(&webhook["id"])).about(text(&webhook["url"]))),
        ]
    });
    let form =
        Form::new(WEBHOOKS, "Add webhook", webhook_fields()).showing(&json!({"events": ["reuse", "revocation"]}));
    let list = Panel::new("Webhooks").lead("Each delivery is signed, and retried if it fails.");
    Ok(frame("Webhooks")
        .with(list.with(console.paged(table, &webhooks, WEBHOOKS)))
        .with(Panel::new("New webhook").with(form)))
}

pub(super) async fn add_webhook(console: Console) -> Acted {
    let webhook = console.post(&["webhooks"], &console.read(&webhook_fields())?).await?;
    let advice = "Check each delivery's signature with it.";
    reveal("The webhook's secret", advice, &[("Signing secret", &webhook["secret"])], WEBHOOKS)
}

pub(super) async fn remove_webhook(console: Console) -> Acted {
    let id = console.required("webhook_id")?;
    if !console.is_confirmed() {
        return console.ask(
            "Remove this webhook?".to_owned(),
            "Its undelivered events are dropped.",
            "Remove",
            WEBHOOKS,
        );
    }
    console.delete(&["webhooks", id]).await?;
    Done::Removed.at(WEBHOOKS)
}

fn branding_fields() -> Vec<Field> {
    vec![
        Field::text("name", "Name"),
        Field::new(Kind::Image, "logo", "Logo").hint("PNG, JPEG, WebP or SVG of at most 40 KiB, as a data: URL."),
        Field::text("accent_color", "Accent colour").hint("Such as #3b54d6."),
        Field::text("background_color", "Background colour").hint("Such as #f4f5f9."),
    ]
}

pub(super) async fn branding(console: Console) -> Shown {
    let form = Form::new(BRANDING, "Save", branding_fields()).showing(&console.get(&["branding"]).await?);
    let panel = Panel::new("Branding").lead("For the pages that your users see. An empty field keeps the default.");
    Ok(frame("Branding").with(panel.with(form)))
}

pub(super) async fn save_branding(console: Console) -> Acted {
    console.put(&["branding"], &console.read(&branding_fields())?).await?;
    Done::Saved.at(BRANDING)
}
