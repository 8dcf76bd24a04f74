//! An app's settings.

use serde_json::json;
use strum::VariantNames;
use tokenwheel_core::client::{AccessTokenFormat, ConsentPolicy, GrantType, OnPermissionChange, OnReuse, Rotation};

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::apps::frame;
use super::request::version_of;
use super::ui::{Field, Form, Kind, Panel, route};

fn fields() -> Vec<Field> {
    let grants: Vec<_> = GrantType::VARIANTS.iter().map(|name| (*name, *name)).collect();
    let consent = [
        (ConsentPolicy::Remember, "Ask once"),
        (ConsentPolicy::Always, "Ask at every sign-in"),
        (ConsentPolicy::Skip, "Never ask"),
    ];
    let rotation = [
        (Rotation::Recoverable, "Replace, and recover any lost reply"),
        (Rotation::Grace, "Replace, with a grace period"),
        (Rotation::SingleUse, "Replace, with no retry"),
        (Rotation::UntilUsed, "Replace, with retries until the new one is used"),
        (Rotation::Never, "Never replace"),
    ];
    let on_reuse = [(OnReuse::Revoke, "End the session"), (OnReuse::Refuse, "Only refuse the request")];
    let on_change =
        [(OnPermissionChange::Narrow, "Narrow the next token"), (OnPermissionChange::Deny, "End the session")];
    let formats = [(AccessTokenFormat::Jwt, "Signed JWT"), (AccessTokenFormat::Opaque, "Opaque")];
    let select = |name, label| Field::new(Kind::Select, name, label);
    let lasts = |name, label| Field::new(Kind::Duration, name, label);
    vec![
        Field::heading("Sign-ins"),
        Field::text("name", "Name").required().hint("Users see it when they sign in."),
        select("consent", "Consent").offering(&consent),
        Field::new(Kind::Lines, "redirect_uris", "Redirect URIs").hint("One on each line."),
        Field::text("backchannel_logout_uri", "Back-channel logout URI")
            .hint("It is told there of each revoked session."),
        Field::new(Kind::Lines, "allowed_groups", "Allowed groups").hint("One on each line. Empty means anybody."),
        Field::text("login_url", "Your own sign-in page").hint("Empty uses the server's."),
        Field::ticks("grant_types", "Grant types", &grants),
        Field::heading("Scopes"),
        Field::new(Kind::Words, "scopes", "Allowed scopes").hint("All that it may hold, separated by spaces."),
        Field::new(Kind::Words, "default_scopes", "Default scopes").hint("Used when it asks for none."),
        Field::new(Kind::Words, "added_scopes", "Added scopes").hint("Part of every request."),
        Field::heading("Access tokens"),
        lasts("access_token_ttl", "Access token lifetime").required().hint("Such as 15 minutes or 2 hours."),
        select("access_token_format", "Format").offering(&formats),
        Field::new(Kind::Lines, "audiences", "Audiences").hint("One on each line. Empty means the issuer."),
        Field::new(Kind::Tick, "sessions_gain_audiences", "Sessions also get audiences that are added later"),
        Field::heading("Sessions"),
        lasts("refresh_idle_ttl", "Idle lifetime").hint("Without a refresh. Empty means no limit."),
        lasts("refresh_max_ttl", "Maximum lifetime").hint("From the sign-in. Empty means no limit."),
        select("rotation", "Refresh token rotation").offering(&rotation),
        lasts("grace_seconds", "Grace period").required().hint("For how long a retry gets the same new token."),
        select("on_reuse", "When a replaced token comes back").offering(&on_reuse),
        select("on_permission_change", "When a user's permissions change").offering(&on_change),
        Field::new(Kind::Tick, "attempt_keys", "Accept attempt keys, which tell a retry from a theft"),
        Field::heading("Rights"),
        Field::new(Kind::Tick, "allow_privileged", "May hold privileged scopes"),
        Field::new(Kind::Tick, "resource_server", "May check other apps' tokens and follow the revocation feed"),
        Field::new(Kind::Lines, "serves", "Checks only tokens for these audiences")
            .hint("One on each line. Empty means all."),
        Field::new(Kind::Tick, "user_tokens", "Users may create their own tokens for it"),
        Field::new(Kind::Tick, "require_app_key", "Must send an app key"),
        Field::heading("Advanced"),
        Field::others(),
    ]
}

pub(super) async fn show(console: Console) -> PageResult {
    let app = console.api.get_client(&console.id).await?;
    let current = json!(app);
    let form = Form::new(route(&["apps", &console.id, "settings"]), "Save", fields())
        .showing(&current)
        .with("version", &version_of(&current));
    Ok(frame(&app, "Settings").with(Panel::plain().with(form)))
}

pub(super) async fn save(console: Console) -> ActionResult {
    let current = json!(console.api.get_client(&console.id).await?);
    console.refuse_if_changed(&current)?;
    console.api.update_client(&console.id, console.read_changes(&fields(), &current)?).await?;
    Done::Saved.at(route(&["apps", &console.id]))
}
