//! Apps: the list, and each one's first tab.

use tokenwheel_admin::ClientView;
use tokenwheel_core::client::{ClientSettings, GrantType, Rotation};
use tokenwheel_service::Problem;
use tokenwheel_service::profile::STANDARD;

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::request::some_fields;
use super::ui::{Cell, Form, Page, Panel, Part, Table, grouped, route, with_query};
use super::{app_kinds, policy};

pub(super) const LIST: &str = "/console/apps";

pub(super) async fn list(console: Console) -> PageResult {
    let apps = console.api.list_clients(console.paging()).await?;
    let table = Table::new(&["App", "Kind", "Status", "Created"], "There are no apps yet.").of(&apps, |app| {
        vec![
            Cell::record("apps", &app.client_id, Some(&app.settings.name)),
            kind(&app.settings),
            Cell::status(app.settings.disabled),
            Cell::time(app.created_at),
        ]
    });
    Ok(Page::new("Apps")
        .lead("The programs that may ask for tokens.")
        .button("New app", "/console/new-app")
        .with(Panel::plain().with(console.paged(table, &apps, LIST))))
}

fn kind(app: &ClientSettings) -> Cell {
    let by_type = if app.is_public() { "Public app" } else { "Confidential app" };
    let label = app.kind.map_or(by_type, |kind| app_kinds::of(kind).label).to_owned();
    if app.profile == STANDARD.name { Cell::Text(label) } else { Cell::Detailed(label, app.profile.clone()) }
}

pub(super) fn credentials(app: &ClientView) -> Vec<(&'static str, Option<String>)> {
    vec![
        ("Client id", Some(app.client_id.clone())),
        ("Client secret", app.client_secret.clone()),
        ("Integrator key", app.integrator_key.clone()),
    ]
}

/// The heading and the tabs of an app's pages.
pub(super) fn frame(app: &ClientView, tab: &str) -> Page {
    let id = &app.client_id;
    let tabs = vec![
        ("Summary", route(&["apps", id])),
        ("Quick start", route(&["apps", id, "quick-start"])),
        ("Settings", route(&["apps", id, "settings"])),
        ("Credentials", route(&["apps", id, "credentials"])),
        ("Owners", route(&["apps", id, "owners"])),
        ("Users", route(&["dashboard", id])),
    ];
    Page::new(&app.settings.name).under("Apps", LIST).badge(Cell::status(app.settings.disabled)).tabs(tab, tabs)
}

pub(super) async fn show(console: Console) -> PageResult {
    let id = console.id.as_str();
    let app = console.api.get_client(id).await?;
    let grants = policy::GRANTS.iter().filter(|(grant, _)| app.settings.allows(*grant));
    let mut facts = vec![
        ("Kind", kind(&app.settings)),
        ("Client id", Cell::code(&app.client_id)),
        ("Issuer", Cell::code(console.visit.app.issuer.as_str())),
        ("Gets tokens by", Cell::text(&grants.map(|(_, label)| *label).collect::<Vec<_>>().join(", "))),
        ("Scopes", Cell::chips(app.settings.scopes.iter())),
    ];
    let uris = &app.settings.redirect_uris;
    facts.extend(app.settings.allows(GrantType::AuthorizationCode).then(|| ("Redirect URIs", Cell::chips(uris))));
    let groups = &app.settings.allowed_groups;
    facts.extend((!groups.is_empty()).then(|| ("Allowed groups", Cell::chips(groups))));
    facts.extend(app.settings.backchannel_logout_uri.as_ref().map(|uri| ("Back-channel logout URI", Cell::code(uri))));
    facts.push(("Created", Cell::time(app.created_at)));
    let button = |action: &str, label: &str| Form::button(route(&["apps", id, action]), label);
    let switch = if app.settings.disabled {
        Part::Action("Its tokens and sign-ins work again.", button("enable", "Enable app"))
    } else {
        Part::Action("Its tokens are refused until you enable it again.", button("disable", "Disable app").dangerous())
    };
    let revoke = Form::button("/console/incident", "Revoke sessions").with("client_id", id).dangerous();
    let actions = Panel::new("Cut off access")
        .with(Part::Action("All its users have to sign in again.", revoke))
        .with(switch)
        .with(Part::Action("Removes it for good, and revokes its tokens.", button("delete", "Delete app").dangerous()));
    let sessions = with_query("/console/sessions", &[("client_id", id)]);
    Ok(frame(&app, "Summary")
        .with(Panel::new("Details").link("Its sessions", sessions).with(Part::Facts(facts)))
        .with(policy_panel(&console, &app).await?)
        .with(actions))
}

/// The policy in words and, where a lost reply can end a session, how often it may have.
async fn policy_panel(console: &Console, app: &ClientView) -> Result<Panel, Problem> {
    let panel = Panel::new("Policy").with(Part::Points(policy::in_words(&app.settings)));
    let settings = &app.settings;
    if !settings.allows(GrantType::RefreshToken) || !matches!(settings.rotation, Rotation::Grace | Rotation::SingleUse)
    {
        return Ok(panel);
    }
    let ended = console.api.count_late_retries(&app.client_id).await?.sessions;
    let change = Form::button(route(&["apps", &app.client_id, "recoverable"]), "Recover lost replies");
    Ok(panel
        .with(Part::Figures(vec![("Sessions ended by a late retry", grouped(ended))]))
        .with(Part::Action("A reply that is lost and retried late counts as theft under this policy.", change)))
}

pub(super) async fn make_recoverable(console: Console) -> ActionResult {
    let home = route(&["apps", &console.id]);
    if !console.is_confirmed() {
        let question = format!("Recover lost replies for {}?", console.app_name(&console.id).await?);
        let consequence = "Its rotation becomes recoverable, so no lost reply logs a user out. In return, the token before \
            the current one keeps working while the user is away, unless the app has a secret, DPoP or attempt keys.";
        return console.ask(question, consequence, "Change rotation", &home);
    }
    console.api.update_client(&console.id, some_fields!(ClientSettings { rotation: Rotation::Recoverable })).await?;
    Done::Saved.at(home)
}

pub(super) async fn disable(console: Console) -> ActionResult {
    let home = route(&["apps", &console.id]);
    if !console.is_confirmed() {
        let question = format!("Disable {}?", console.app_name(&console.id).await?);
        return console.ask(
            question,
            "Its tokens and sign-ins are refused until you enable it again.",
            "Disable",
            &home,
        );
    }
    console.api.update_client(&console.id, some_fields!(ClientSettings { disabled: true })).await?;
    Done::Saved.at(home)
}

pub(super) async fn enable(console: Console) -> ActionResult {
    console.api.update_client(&console.id, some_fields!(ClientSettings { disabled: false })).await?;
    Done::Saved.at(route(&["apps", &console.id]))
}

pub(super) async fn delete(console: Console) -> ActionResult {
    if !console.is_confirmed() {
        let question = format!("Delete {}?", console.app_name(&console.id).await?);
        let consequence = "All its tokens are revoked. This cannot be undone.";
        return console.ask(question, consequence, "Delete", &route(&["apps", &console.id]));
    }
    console.api.delete_client(&console.id).await?;
    Done::Deleted.at(LIST)
}
