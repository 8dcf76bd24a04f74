//! Operators, admin tokens, webhooks and branding.

use serde_json::{Value, json};
use tokenwheel_admin::{NewAdminToken, NewWebhook};
use tokenwheel_core::rights::Right;
use tokenwheel_store::WebhookEvent;

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::app_access::{add_form, remove_button};
use super::dialogs::show_secret;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Table, api_name};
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

pub(super) async fn operators(console: Console) -> PageResult {
    let operators = console.api.list_operators(console.paging()).await?;
    let table = Table::new(&["Operator", ""], "There are no more operators.").of(&operators, |operator| {
        let is_you = operator.subject == console.user.id;
        let last = if is_you { Cell::badge("plain", "You") } else { remove_button(OPERATORS, operator) };
        vec![Cell::record("users", &operator.subject, operator.username.as_deref()), last]
    });
    let panel = Panel::new("Operators")
        .lead("An operator can do everything in this console.")
        .with(add_form(OPERATORS, "Add operator"))
        .with(console.paged(table, &operators, OPERATORS));
    Ok(frame("Operators").with(panel))
}

pub(super) async fn add_operator(console: Console) -> ActionResult {
    let subject = console.required_user().await?;
    if !console.is_confirmed() {
        let question = format!("Make {} an operator?", console.user_name(&subject).await?);
        let consequence = "They can do everything that you can, which includes removing you.";
        // The form carries the user's id, so that a rename in between cannot change who is meant.
        let confirmation = console.confirmation("Make operator", OPERATORS).with("subject", &subject);
        return console.ask_with(confirmation, question, consequence, OPERATORS);
    }
    console.api.add_operator(&subject).await?;
    Done::Added.at(OPERATORS)
}

pub(super) async fn remove_operator(console: Console) -> ActionResult {
    let subject = console.required("subject")?;
    refuse_self(&console, subject, "remove")?;
    if !console.is_confirmed() {
        let question = format!("Remove {} as an operator?", console.user_name(subject).await?);
        let consequence = "They keep their account. Admin tokens that they created keep working.";
        return console.ask(question, consequence, "Remove", OPERATORS);
    }
    console.api.remove_operator(subject).await?;
    Done::Removed.at(OPERATORS)
}

fn token_fields() -> [Field; 2] {
    let rights = [
        (Right::CreateSessions, "Start sessions for any user"),
        (Right::ReadSessions, "Read sessions"),
        (Right::RevokeSessions, "Revoke sessions"),
        (Right::ReadClients, "Read apps"),
        (Right::WriteClients, "Change apps"),
        (Right::ReadUsers, "Read users"),
        (Right::WriteUsers, "Change users"),
        (Right::ReadScopes, "Read scopes"),
        (Right::WriteScopes, "Change scopes"),
        (Right::ReadAudit, "Read the audit log"),
        (Right::ReadMetrics, "Read metrics"),
        (Right::All, "Everything"),
    ];
    [
        Field::text("name", "Name").required().hint("It stands for the token in the audit log."),
        Field::new(Kind::Ticks, "rights", "Rights").offering(&rights).required(),
    ]
}

pub(super) async fn admin_tokens(console: Console) -> PageResult {
    let tokens = console.api.list_admin_tokens(console.paging()).await?;
    let table = Table::new(&["Name", "Rights", "Created", ""], "There are no named tokens.").of(&tokens, |token| {
        let revoke = Form::button(format!("{ADMIN_TOKENS}/revoke"), "Revoke").dangerous();
        let revoke = Cell::Button(revoke.with("token_name", &token.name).about(token.name.clone()));
        vec![
            Cell::text(&token.name),
            Cell::chips(token.rights.iter().map(api_name)),
            Cell::time(token.created_at),
            revoke,
        ]
    });
    let list = Panel::new("Admin tokens").lead("Give each program a token with only the rights that it needs.");
    Ok(frame("Admin tokens")
        .with(list.with(console.paged(table, &tokens, ADMIN_TOKENS)))
        .with(Panel::new("New token").with(Form::new(ADMIN_TOKENS, "Create token", token_fields().into()))))
}

pub(super) async fn create_admin_token(console: Console) -> ActionResult {
    let [name, rights] = token_fields();
    let new = NewAdminToken { name: console.value(&name)?, rights: console.value(&rights)? };
    let token = console.api.create_admin_token(new).await?;
    let advice = "Send it to the admin API as a bearer token.";
    show_secret("The new admin token", advice, vec![("Admin token", token.token)], ADMIN_TOKENS)
}

pub(super) async fn revoke_admin_token(console: Console) -> ActionResult {
    let name = console.required("token_name")?;
    if !console.is_confirmed() {
        let consequence = "Whatever uses it is refused at once. This cannot be undone.";
        return console.ask(format!("Revoke the token {name}?"), consequence, "Revoke", ADMIN_TOKENS);
    }
    console.api.delete_admin_token(name).await?;
    Done::Revoked.at(ADMIN_TOKENS)
}

fn webhook_fields() -> [Field; 2] {
    let events =
        [(WebhookEvent::Reuse, "A replaced token came back"), (WebhookEvent::Revocation, "Something was revoked")];
    let all = events.map(|(event, _)| api_name(&event)).join("\n");
    [
        Field::text("url", "URL").required().hint("https, or http on loopback."),
        Field::new(Kind::Ticks, "events", "Events").offering(&events).filled(all).required(),
    ]
}

pub(super) async fn webhooks(console: Console) -> PageResult {
    let webhooks = console.api.list_webhooks(console.paging()).await?;
    let headings = &["URL", "Events", "Undelivered", "Last error", ""];
    let table = Table::new(headings, "There are no webhooks.").of(&webhooks, |webhook| {
        let remove = Form::button(format!("{WEBHOOKS}/remove"), "Remove").dangerous();
        vec![
            Cell::code(&webhook.url),
            Cell::chips(webhook.events.iter().map(api_name)),
            Cell::Text(webhook.pending.to_string()),
            Cell::optional(webhook.last_error.as_deref()),
            Cell::Button(remove.with("webhook_id", &webhook.id).about(webhook.url.clone())),
        ]
    });
    let form = Form::new(WEBHOOKS, "Add webhook", webhook_fields().into());
    let list = Panel::new("Webhooks").lead("Each delivery is signed, and retried if it fails.");
    Ok(frame("Webhooks")
        .with(list.with(console.paged(table, &webhooks, WEBHOOKS)))
        .with(Panel::new("New webhook").with(form)))
}

pub(super) async fn add_webhook(console: Console) -> ActionResult {
    let [url, events] = webhook_fields();
    let new = NewWebhook { url: console.value(&url)?, events: console.value(&events)? };
    let webhook = console.api.create_webhook(new).await?;
    let advice = "Check each delivery's signature with it.";
    show_secret("The webhook's secret", advice, vec![("Signing secret", webhook.secret)], WEBHOOKS)
}

pub(super) async fn remove_webhook(console: Console) -> ActionResult {
    let id = console.required("webhook_id")?;
    if !console.is_confirmed() {
        return console.ask(
            "Remove this webhook?".to_owned(),
            "Its undelivered events are dropped.",
            "Remove",
            WEBHOOKS,
        );
    }
    console.api.delete_webhook(id).await?;
    Done::Removed.at(WEBHOOKS)
}

fn branding_fields() -> Vec<Field> {
    vec![
        Field::text("name", "Name"),
        Field::new(Kind::Image, "logo", "Logo").hint("PNG, JPEG, WebP or SVG of at most 40 KiB."),
        Field::text("accent_color", "Accent colour").hint("Such as #3b54d6."),
        Field::text("background_color", "Background colour").hint("Such as #f4f5f9."),
    ]
}

pub(super) async fn branding(console: Console) -> PageResult {
    let form = Form::new(BRANDING, "Save", branding_fields()).showing(&json!(console.api.get_branding().await?));
    let panel = Panel::new("Branding").lead("For the pages that your users see. An empty field keeps the default.");
    Ok(frame("Branding").with(panel.with(form)))
}

pub(super) async fn save_branding(console: Console) -> ActionResult {
    console.api.set_branding(console.read(&branding_fields(), &Value::Null).await?).await?;
    Done::Saved.at(BRANDING)
}
