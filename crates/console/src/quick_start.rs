//! What a developer needs to connect an app: its credentials, a snippet and the endpoints.

use tokenwheel_admin::ClientView;
use tokenwheel_core::client::GrantType;

use super::access::Console;
use super::answer::PageResult;
use super::dialogs::copies;
use super::ui::{Cell, Link, Page, Panel, Part, route};
use super::{apps, snippets};

pub(super) async fn show(console: Console) -> PageResult {
    let app = console.api.get_client(&console.id).await?;
    let mut credentials = Panel::new("Credentials");
    if app.settings.needs_secret() {
        credentials = credentials
            .lead("Its secret was shown only once. The commands below take it from the variable CLIENT_SECRET.")
            .link("Rotate the secret", route(&["apps", &app.client_id, "credentials"]));
    }
    Ok(with_panels(apps::frame(&app, "Quick start"), credentials, &console, &app))
}

/// Shows the secret for the only time. It reads nothing more, so nothing can fail and lose it.
pub(super) fn after_creation(console: &Console, app: &ClientView) -> Page {
    let credentials = Panel::new("Credentials").lead(if app.settings.needs_secret() {
        "Copy the secret now, and keep it on your server. It is not shown again."
    } else {
        "This app has no secret."
    });
    let home = route(&["apps", &app.client_id]);
    let page = Page::new(format!("{} is registered", app.settings.name)).under("Apps", apps::LIST).narrow();
    let page = with_panels(page, credentials, console, app);
    page.with(Panel::bare().with(Part::Onward(Link::new("Done", home))))
}

fn with_panels(mut page: Page, mut credentials: Panel, console: &Console, app: &ClientView) -> Page {
    let issuer = &console.visit.app.issuer;
    credentials.parts.push(Part::Copy("Issuer".to_owned(), issuer.as_str().to_owned()));
    credentials.parts.extend(copies(apps::credentials(app)));
    page.panels.push(credentials);
    for snippet in snippets::for_app(issuer, app) {
        let mut panel = Panel::new(snippet.title).lead(snippet.advice);
        panel.parts.extend(snippet.blocks.into_iter().map(|(label, code)| Part::Copy(label.to_owned(), code)));
        page.panels.push(panel);
    }
    let allows = |grant| app.settings.allows(grant);
    let has_users = allows(GrantType::AuthorizationCode) || allows(GrantType::DeviceCode);
    let gets_tokens = !app.settings.grant_types.is_empty();
    let endpoints = [
        ("Discovery", "/.well-known/openid-configuration", true),
        ("Authorization", "/oauth/authorize", allows(GrantType::AuthorizationCode)),
        ("Pushed requests", "/oauth/par", app.settings.require_pushed_requests),
        ("Device authorization", "/oauth/device_authorization", allows(GrantType::DeviceCode)),
        ("Token", "/oauth/token", gets_tokens),
        ("User info", "/oauth/userinfo", has_users),
        ("Logout", "/oauth/logout", allows(GrantType::AuthorizationCode)),
        ("Revocation", "/oauth/revoke", gets_tokens),
        ("Introspection", "/oauth/introspect", !app.settings.is_public()),
        ("Revocation feed", "/oauth/revocations", app.settings.resource_server),
        ("Signing keys", "/oauth/jwks", true),
    ];
    let used = endpoints.into_iter().filter(|(.., is_used)| *is_used);
    let facts = used.map(|(label, path, _)| (label, Cell::Code(issuer.endpoint(path)))).collect();
    page.with(Panel::new("Endpoints").lead("Most libraries find these from the issuer.").with(Part::Facts(facts)))
}
