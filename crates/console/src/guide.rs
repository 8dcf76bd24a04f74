//! From no app to a working token.

use tokenwheel_core::client::GrantType::{AuthorizationCode, ClientCredentials, RefreshToken};
use tokenwheel_core::client::{ClientKind, ClientSettings};
use tokenwheel_core::scope::ScopeSet;

use super::access::Console;
use super::answer::{ActionResult, PageResult};
use super::new_app;
use super::request::some_fields;
use super::snippets::quoted;
use super::ui::{Field, Form, Link, Page, Panel, Part, route};

fn name_field() -> Field {
    Field::text("name", "App name").required()
}

fn register_form() -> Form {
    Form::new("/console/guide", "Register", vec![name_field()]).inline()
}

/// The overview of a server that has no app.
pub(super) fn welcome() -> Page {
    let trial = Panel::new("Or get your first token in a terminal")
        .lead("This registers an app to try things with, and gives you two commands to paste.")
        .with(register_form());
    Page::new("Add your first app")
        .lead("What kind of app is it?")
        .with(Panel::bare().with(new_app::kind_cards()))
        .with(trial)
}

pub(super) async fn show(_: Console) -> PageResult {
    let register = Panel::new("1. Register an app")
        .lead("It is a web app with a client id, a secret, OpenID’s scopes and “read”. You can change its settings later.")
        .with(register_form());
    Ok(Page::new("Get your first token")
        .lead("Three steps, with commands to paste into a terminal.")
        .narrow()
        .with(register)
        .with(Panel::new("2. Ask for a token").lead("One curl command, with the app's credentials filled in."))
        .with(Panel::new("3. Check it").lead("Ask the server about the token, as your API would.")))
}

pub(super) async fn register(console: Console) -> ActionResult {
    let new = some_fields!(ClientSettings {
        name: console.value(&name_field())?,
        kind: Some(ClientKind::Web),
        scopes: ScopeSet::parse("openid profile email offline_access read")?,
        default_scopes: ScopeSet::parse("read")?,
        grant_types: vec![AuthorizationCode, RefreshToken, ClientCredentials],
    });
    let app = console.api.create_client(new).await?;

    let id = app.client_id;
    let secret = app.client_secret.unwrap_or_default();
    let curl = |data: &str, endpoint: &str| {
        let (user, url) = (quoted(&format!("{id}:{secret}")), quoted(&console.visit.app.issuer.endpoint(endpoint)));
        format!("curl -sS {url} \\\n  --user {user} \\\n  --data {data}")
    };
    let ask = format!("ANSWER=$({})\necho \"$ANSWER\"", curl("grant_type=client_credentials", "/oauth/token"));
    let check = format!(
        "TOKEN=$(echo \"$ANSWER\" | sed 's/.*\"access_token\":\"//; s/\".*//')\n{}",
        curl("\"token=$TOKEN\"", "/oauth/introspect")
    );
    let home = route(&["apps", &id]);
    let registered = Panel::new("1. Your app is registered")
        .lead("Copy the secret now. It is not shown again.")
        .with(Part::Copy("Client id".to_owned(), id.clone()))
        .with(Part::Copy("Client secret".to_owned(), secret.clone()));
    let ask = Panel::new("2. Ask for a token")
        .lead("Paste this into a POSIX shell, such as bash or zsh.")
        .with(Part::Copy("Token command".to_owned(), ask));
    let check = Panel::new("3. Check it")
        .lead("Paste this into the same shell. The answer has \"active\":true.")
        .with(Part::Copy("Check command".to_owned(), check));
    let next = Panel::new("Next, let users sign in")
        .lead("Add a redirect URI under the app's settings, and give the issuer to your OAuth library.")
        .with(Part::Copy("Issuer".to_owned(), console.visit.app.issuer.as_str().to_owned()))
        .with(Part::Onward(Link::new("Open the app", home.as_str())));
    let page = Page::new("Get your first token").under("Apps", "/console/apps").narrow();
    Ok(page.with(registered).with(ask).with(check).with(next).into())
}
