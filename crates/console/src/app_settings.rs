//! An app's settings.

use strum::VariantNames;
use tokenwheel_core::client::GrantType;

use super::access::Console;
use super::answer::{Acted, Done, Shown};
use super::apps::frame;
use super::calls::version_of;
use super::ui::{Field, Form, Kind, Panel, route};

fn fields() -> Vec<Field> {
    let grants: Vec<_> = GrantType::VARIANTS.iter().map(|name| (*name, *name)).collect();
    let consent = [("remember", "Ask once"), ("always", "Ask at every login"), ("skip", "Never ask")];
    let rotation = [
        ("grace", "Replace, with a grace period"),
        ("single-use", "Replace, with no retry"),
        ("until-used", "Replace, with retries until the new one is used"),
        ("never", "Never replace"),
    ];
    let on_reuse = [("revoke", "End the session"), ("refuse", "Only refuse the request")];
    let on_change = [("narrow", "Narrow the next token"), ("deny", "End the session")];
    let lasts = |name, label| Field::new(Kind::Duration, name, label);
    vec![
        Field::heading("Logins"),
        Field::text("name", "Name").required().hint("Users see it when they sign in."),
        Field::select("consent", "Consent", &consent),
        Field::new(Kind::Lines, "redirect_uris", "Redirect URIs").hint("One on each line."),
        Field::text("login_url", "Your own login page").hint("Empty uses the server's."),
        Field::ticks("grant_types", "Grant types", &grants),
        Field::heading("Scopes"),
        Field::new(Kind::Words, "scopes", "Allowed scopes").hint("All that it may hold, separated by spaces."),
        Field::new(Kind::Words, "default_scopes", "Default scopes").hint("Used when it asks for none."),
        Field::new(Kind::Words, "added_scopes", "Added scopes").hint("Part of every request."),
        Field::heading("Access tokens"),
        lasts("access_token_ttl", "Access token lifetime").required().hint("Such as 15 minutes or 2 hours."),
        Field::select("access_token_format", "Format", &[("jwt", "Signed JWT"), ("opaque", "Opaque")]),
        Field::new(Kind::Lines, "audiences", "Audiences").hint("One on each line. Empty means the issuer."),
        Field::heading("Sessions"),
        lasts("refresh_idle_ttl", "Idle lifetime").hint("Without a refresh. Empty means no limit."),
        lasts("refresh_max_ttl", "Maximum lifetime").hint("From the login. Empty means no limit."),
        Field::select("rotation", "Refresh token rotation", &rotation),
        lasts("grace_seconds", "Grace period").required().hint("How long a replaced token may be retried."),
        Field::select("on_reuse", "When a replaced token comes back", &on_reuse),
        Field::select("on_permission_change", "When a user's permissions change", &on_change),
        Field::new(Kind::Tick, "attempt_keys", "Accept attempt keys, which tell a retry from a theft"),
        Field::heading("Rights"),
        Field::new(Kind::Tick, "allow_privileged", "May hold privileged scopes"),
        Field::new(Kind::Tick, "resource_server", "May check other apps' tokens and follow the revocation feed"),
        Field::new(Kind::Tick, "user_tokens", "Users may create their own tokens for it"),
        Field::new(Kind::Tick, "require_app_key", "Must send an app key"),
        Field::heading("Advanced"),
        Field::others(),
    ]
}

pub(super) async fn show(console: Console) -> Shown {
    let app = console.get(&["clients", &console.id]).await?;
    let form = Form::new(route(&["apps", &console.id, "settings"]), "Save", fields())
        .showing(&app)
        .with("version", &version_of(&app));
    Ok(frame(&app, "Settings").with(Panel::plain().with(form)))
}

pub(super) async fn save(console: Console) -> Acted {
    let path = ["clients", console.id.as_str()];
    let changes = console.read_changes(&fields(), &console.get_unless_changed(&path).await?)?;
    console.patch(&path, &changes).await?;
    Done::Saved.at(route(&["apps", &console.id]))
}
