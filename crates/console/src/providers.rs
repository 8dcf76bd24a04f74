//! Upstream providers.

use serde_json::json;
use tokenwheel_store::ProviderKind;

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::request::version_of;
use super::ui::{Cell, Field, Form, Kind, Page, Panel, Part, Table, route};

const LIST: &str = "/console/providers";
const KINDS: [(ProviderKind, &str); 3] = [
    (ProviderKind::Openid, "OpenID Connect"),
    (ProviderKind::Github, "GitHub"),
    (ProviderKind::Atlassian, "Atlassian"),
];
const NEW: &str = "/console/new-provider";

pub(super) async fn list(console: Console) -> PageResult {
    let providers = console.api.list_providers(console.paging()).await?;
    let table = Table::new(&["Provider", "Issuer", "Unknown users", "Status"], "There are no providers yet.").of(
        &providers,
        |provider| {
            vec![
                Cell::link(&provider.name, route(&["providers", &provider.id])),
                Cell::code(&provider.issuer),
                Cell::text(if provider.create_users { "Get an account" } else { "Are refused" }),
                Cell::status(provider.disabled),
            ]
        },
    );
    Ok(Page::new("Providers")
        .lead("Other servers at which users may sign in, such as Google, Microsoft Entra or GitHub.")
        .button("New provider", NEW)
        .with(Panel::plain().with(console.paged(table, &providers, LIST))))
}

fn fields() -> Vec<Field> {
    vec![
        Field::text("name", "Name").required().hint("On its button."),
        Field::text("client_id", "Client id").required().hint("What the provider calls this server."),
        Field::new(Kind::Password, "client_secret", "Client secret")
            .hint("It is never shown. Empty leaves it as it is."),
        Field::new(Kind::Scopes, "scopes", "Scopes")
            .hint("To ask the provider for, separated by spaces. Empty gives a new provider the usual ones."),
        Field::tick("create_users", "Give an account to anybody who signs in there"),
        Field::tick("disabled", "Disabled: nobody can sign in through it"),
        Field::fold("Groups", "Take users’ groups from the provider"),
        Field::new(Kind::Pairs, "group_map", "Group map")
            .hint("A group there and its name here on each line, such as Engineering = staff."),
        Field::text("groups_claim", "Groups claim").hint("Empty means “groups”."),
        Field::fold("For some providers", "Microsoft Entra, Azure AD B2C and Zitadel"),
        Field::new(Kind::Lines, "tenants", "Tenants")
            .hint("For Microsoft Entra's common issuer: one id on each line. Empty means any."),
        Field::text("metadata_url", "Configuration URL").hint("If it is not under the issuer, as with Azure AD B2C."),
        Field::tick("other_audiences", "Its ID tokens name other audiences too, as Zitadel's do"),
    ]
}

fn new_fields() -> Vec<Field> {
    let fixed = [
        Field::text("id", "Id")
            .required()
            .hint("Lower-case letters, digits and dashes. It is part of the redirect URI."),
        Field::text("issuer", "Issuer").required().hint("Such as https://accounts.google.com or https://github.com."),
        Field::select("kind", "Kind", &[("", "As the issuer suggests")]).offering(&KINDS),
    ];
    // A page that comes back with an error has lost the secret, which must not go unnoticed.
    let others = fields().into_iter().map(|field| {
        if field.name == "client_secret" { field.required().hint("It is never shown again.") } else { field }
    });
    fixed.into_iter().chain(others).collect()
}

pub(super) async fn new(_: Console) -> PageResult {
    let form = Form::new(NEW, "Add provider", new_fields());
    Ok(Page::new("New provider").under("Providers", LIST).narrow().with(Panel::plain().with(form)))
}

pub(super) async fn create(console: Console) -> ActionResult {
    let provider = console.api.create_provider(console.read_filled(&new_fields()).await?).await?;
    Done::Added.at(route(&["providers", &provider.id]))
}

pub(super) async fn show(console: Console) -> PageResult {
    let provider = console.api.get_provider(&console.id).await?;
    let facts = vec![
        ("Issuer", Cell::code(&provider.issuer)),
        (
            "Kind",
            Cell::optional(KINDS.iter().find(|(kind, _)| *kind == provider.options.kind).map(|(_, label)| *label)),
        ),
        ("Redirect URI", Cell::code(&provider.redirect_uri)),
        ("Back-channel logout URI", Cell::code(&provider.backchannel_logout_uri)),
        ("Client secret", Cell::text(if provider.has_secret { "Set" } else { "None" })),
    ];
    let current = json!(provider);
    let form = Form::new(route(&["providers", &console.id]), "Save", fields())
        .showing(&current)
        .with("version", &version_of(&current));
    let delete = Form::button(route(&["providers", &console.id, "delete"]), "Delete provider").dangerous();
    Ok(Page::new(provider.name.as_str())
        .under("Providers", LIST)
        .badge(Cell::status(provider.disabled))
        .with(Panel::new("Details").lead("Register the two URIs at the provider.").with(Part::Facts(facts)))
        .with(Panel::new("Settings").with(form))
        .with(Panel::plain().with(Part::Action("To keep its links to users, disable it instead.", delete))))
}

pub(super) async fn save(console: Console) -> ActionResult {
    let current = json!(console.api.get_provider(&console.id).await?);
    console.refuse_if_changed(&current)?;
    let mut changes = console.read_changes(&fields(), &current).await?;
    changes.retain(|name, value| name != "client_secret" || !value.is_null());
    console.api.update_provider(&console.id, changes).await?;
    Done::Saved.at(route(&["providers", &console.id]))
}

pub(super) async fn delete(console: Console) -> ActionResult {
    if !console.is_confirmed() {
        let consequence = "Its links to users go too. Those who have no other way to sign in lose their accounts.";
        return console.ask(
            format!("Delete the provider {}?", console.id),
            consequence,
            "Delete",
            &route(&["providers", &console.id]),
        );
    }
    console.api.delete_provider(&console.id).await?;
    Done::Deleted.at(LIST)
}
