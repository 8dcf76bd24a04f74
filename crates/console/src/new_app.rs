//! A new app: its kind, then only what that kind needs, then its quick start.

use serde_json::{Value, json};
use tokenwheel_core::client::ClientKind::{self, Api, Device, Native, Service, Spa, Web};
use tokenwheel_core::client::ClientType;
use tokenwheel_core::openid;
use tokenwheel_service::Problem;
use tokenwheel_service::profile::STANDARD;

use super::access::Console;
use super::answer::{ActionResult, PageResult};
use super::app_settings::plain_http;
use super::request::parse;
use super::ui::{Card, Field, Form, Kind, Link, Page, Panel, Part, api_name, items, with_query};
use super::{app_kinds, apps, quick_start};

const ROUTE: &str = "/console/new-app";
/// The fields of the form that the admin API lacks. They become `scopes` and `consent`.
const SHARES: &str = "shares";
const IS_OWN: &str = "is_own";

/// What the app starts from.
#[derive(Clone, Copy)]
enum Preset<'a> {
    Kind(ClientKind),
    Profile(&'a str),
}

fn chosen(console: &Console) -> Result<Option<Preset<'_>>, Problem> {
    if let Some(kind) = console.param("kind") {
        return Ok(Some(Preset::Kind(parse("kind", kind.into())?)));
    }
    Ok(match console.param("profile") {
        Some(name) if name != STANDARD.name => Some(Preset::Profile(console.visit.app.profiles.named(name)?.name)),
        // Earlier releases' form had no kind.
        _ => console.param("csrf_token").map(|_| Preset::Kind(Web)),
    })
}

pub(super) fn kind_cards() -> Part {
    let cards = app_kinds::ALL.map(|kind| {
        let words = app_kinds::of(kind);
        let link = Link::new(words.label, with_query(ROUTE, &[("kind", &api_name(&kind))]));
        Card { link, icon: words.icon, description: words.description }
    });
    Part::Cards(cards.into())
}

fn profile_field(console: &Console) -> Field {
    let names = console.visit.app.profiles.names().filter(|name| *name != STANDARD.name);
    Field::select("profile", "Profile", &names.map(|name| (name, name)).collect::<Vec<_>>())
}

pub(super) async fn show(console: Console) -> PageResult {
    let Some(preset) = chosen(&console)? else {
        let profiles = Form { submit: "Continue".to_owned(), ..Form::search(ROUTE, vec![profile_field(&console)]) };
        let profiles = Part::FoldedForm("Answer as another system does, or follow FAPI 2.0", profiles);
        return Ok(Page::new("New app")
            .under("Apps", apps::LIST)
            .lead("What kind of app is it?")
            .with(Panel::bare().with(kind_cards()).with(profiles)));
    };
    let form = Form::new(ROUTE, "Create app", fields(preset));
    let (title, lead, form) = match preset {
        Preset::Kind(kind) => {
            let words = app_kinds::of(kind);
            (words.label.to_owned(), words.description, form.with("kind", &api_name(&kind)))
        }
        Preset::Profile(name) => (
            format!("App with the profile {name}"),
            "The profile presets its settings, and cannot be changed later.",
            form.with("profile", name),
        ),
    };
    Ok(Page::new(title).under("New app", ROUTE).lead(lead).narrow().with(Panel::plain().with(form)))
}

fn fields(preset: Preset<'_>) -> Vec<Field> {
    let name = |hint| Field::text("name", "Name").required().wide().hint(hint);
    let uris = |hint| Field::new(Kind::Uris, "redirect_uris", "Redirect URIs").wide().hint(hint);
    let scopes = |label, hint| Field::new(Kind::Scopes, "scopes", label).wide().hint(hint);
    let audiences = Field::new(Kind::Uris, "audiences", "Audiences")
        .hint("The APIs that its tokens are for, one on each line. Empty means the issuer.");
    let types = [
        (ClientType::Confidential, "Confidential: it can keep a secret"),
        (ClientType::Public, "Public: it runs on users' devices"),
    ];
    let (mut fields, advanced) = match preset {
        Preset::Kind(Service) => (
            vec![
                name("For you and the audit log."),
                scopes("Scopes", "What it may do at your APIs, separated by spaces, such as orders:read."),
            ],
            vec![audiences],
        ),
        Preset::Kind(Api) => (
            vec![
                name("For you and the audit log."),
                Field::new(Kind::Uris, "serves", "Its audiences").wide().hint(
                    "Such as https://api.example, one on each line. It accepts only tokens for these. Empty means all.",
                ),
            ],
            Vec::new(),
        ),
        Preset::Kind(kind @ (Web | Spa | Native | Device)) => {
            let uris = match kind {
                Web => Some(uris("Where users return after signing in, one on each line, such as http://localhost:3000/callback.")),
                Spa => Some(uris("The page that users return to after signing in, one on each line, such as http://localhost:5173/.")),
                Native => Some(uris("One on each line. This one fits a desktop or command-line app, on any port. A mobile app has one such as com.example.app:/callback.").filled("http://127.0.0.1/callback".to_owned())),
                _ => None,
            };
            let shares = [("profile", "Name and profile"), ("email", "E-mail address"), ("groups", "Groups")];
            let about_users = [
                Field::ticks(SHARES, "It may ask users for their", &shares).filled("profile\nemail".to_owned()),
                scopes("Scopes of your APIs", "Optional, and separated by spaces, such as orders:read."),
                Field::tick(IS_OWN, "It is our own app: do not ask users for consent"),
            ];
            let groups = Field::new(Kind::Lines, "allowed_groups", "Allowed groups")
                .hint("Only their members may sign in. One on each line. Empty means anybody.");
            let first = [name("Users see it when they sign in.")].into_iter().chain(uris.map(Field::required));
            let advanced = [groups, audiences].into_iter().chain((kind != Device).then(plain_http));
            (first.chain(about_users).collect(), advanced.collect())
        }
        Preset::Profile(_) => (
            vec![
                name("Users see it when they sign in."),
                uris("One on each line."),
                scopes("Scopes", "All that it may hold, separated by spaces. Empty gives the profile's."),
                Field::text("jwks_uri", "URL of its public keys")
                    .hint("It then signs assertions, and has no secret. FAPI 2.0 needs that."),
                Field::select("type", "Type", &[("", "As the profile says")])
                    .offering(&types)
                    .hint("It cannot be changed later."),
            ],
            Vec::new(),
        ),
    };
    fields.push(Field::fold("Advanced", "Its client id, and settings that few apps need"));
    fields.push(Field::text("client_id", "Client id").wide().hint("Empty generates one. It cannot be changed later."));
    fields.extend(advanced);
    fields.push(Field::others().hint("A JSON object as the admin API takes it, such as {\"require_dpop\": true}."));
    fields
}

pub(super) async fn create(console: Console) -> ActionResult {
    let preset = chosen(&console)?.unwrap_or(Preset::Kind(Web));
    let mut fields = fields(preset);
    // What a form of an earlier release sent still counts, and it needed no redirect URI.
    let has_kind = console.param("kind").is_some();
    if !has_kind {
        fields.iter_mut().for_each(|field| field.is_required &= field.name == "name");
    }
    let mut new = console.read_filled(&fields).await?;
    for name in ["kind", "profile", "type"] {
        new.extend(console.param(name).map(|value| (name.to_owned(), value.into())));
    }
    if new.remove(IS_OWN) == Some(Value::Bool(true)) {
        new.insert("consent".to_owned(), "skip".into());
    }
    // The API would take `localhost:3000/back` for an address in a native app's own scheme.
    if has_kind
        && matches!(preset, Preset::Kind(Web | ClientKind::Spa))
        && let Some(uri) = new
            .get("redirect_uris")
            .into_iter()
            .flat_map(items)
            .filter_map(Value::as_str)
            .find(|uri| !uri.contains("://"))
    {
        return Err(Problem::bad_request(format!(
            "the redirect URI {uri} must start with https://, or with http:// on localhost"
        )));
    }
    let shares = new.remove(SHARES).unwrap_or_default();
    if let Preset::Kind(kind) = preset {
        new.entry("kind").or_insert(json!(kind));
        if has_kind && !matches!(kind, Service | Api) {
            let own: Vec<Value> = parse("scopes", new.remove("scopes").unwrap_or_else(|| json!([])))?;
            let scopes = [&[json!(openid::SCOPE)], items(&shares), &[json!(openid::OFFLINE_ACCESS)], &own];
            new.insert("scopes".to_owned(), scopes.concat().into());
        }
    }
    let app = console.api.create_client(new).await?;
    Ok(quick_start::after_creation(&console, &app).into())
}
