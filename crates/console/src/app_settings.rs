//! An app's settings.

use serde_json::json;
use tokenwheel_core::client::{
    AccessTokenFormat, ClientSettings, ConsentPolicy, GrantType, OnPermissionChange, OnReuse, Rotation,
};

use super::access::Console;
use super::answer::{ActionResult, Done, PageResult};
use super::apps::frame;
use super::policy::GRANTS;
use super::request::version_of;
use super::ui::{Field, Form, Kind, Panel, route};

pub(super) fn plain_http() -> Field {
    Field::tick("allow_plain_http", "Allow plain http on a private network")
        .hint("For its redirect and logout URIs. Anybody on that network can read what is sent to them.")
}

/// Every app has them all. Only those that its kind often needs start open.
fn fields(app: &ClientSettings) -> Vec<Field> {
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
    let uris = |name, label| Field::new(Kind::Uris, name, label);
    let scopes = |name, label| Field::new(Kind::Scopes, name, label);
    let group = |is_open, label, contents| if is_open { Field::heading(label) } else { Field::fold(label, contents) };
    let redirects = app.allows(GrantType::AuthorizationCode);
    let has_users = redirects || app.allows(GrantType::DeviceCode);
    vec![
        Field::text("name", "Name").required().hint("Users see it when they sign in."),
        scopes("scopes", "Allowed scopes").hint("All that it may hold, separated by spaces."),
        group(redirects, "Redirects", "Where a browser returns to"),
        uris("redirect_uris", "Redirect URIs").hint("Where users return after signing in. One on each line."),
        uris("post_logout_redirect_uris", "Redirect URIs after logout").hint("One on each line."),
        plain_http(),
        group(has_users, "Sign-ins", "Consent, second steps, and who may use it"),
        select("consent", "Consent").offering(&consent),
        Field::new(Kind::Lines, "allowed_groups", "Allowed groups").hint("One on each line. Empty means anybody."),
        Field::tick("require_second_step", "Require a second step")
            .hint("Users sign in to it with an authenticator app or a passkey. Those who have neither set one up."),
        Field::tick("allow_sign_up", "People may create an account on their way to it"),
        group(app.resource_server, "Checking tokens", "For an API"),
        Field::tick("resource_server", "May check other apps' tokens and follow the revocation feed"),
        uris("serves", "Checks only tokens for these audiences").hint("One on each line. Empty means all."),
        group(!app.grant_types.is_empty(), "Access tokens", "Their lifetime and audiences"),
        lasts("access_token_ttl", "Access token lifetime").required().hint("Such as 15 minutes or 2 hours."),
        uris("audiences", "Audiences").hint("The APIs that they are for, one on each line. Empty means the issuer."),
        group(app.allows(GrantType::RefreshToken), "Sessions", "For how long users stay signed in"),
        lasts("refresh_idle_ttl", "Idle lifetime").hint("Without a refresh. Empty means no limit."),
        lasts("refresh_max_ttl", "Maximum lifetime").hint("From the sign-in. Empty means no limit."),
        Field::fold("Rotation", "Lost replies, stolen refresh tokens and changed permissions"),
        select("rotation", "Refresh token rotation").offering(&rotation),
        lasts("grace_seconds", "Grace period").required().hint("For how long a retry gets the same new token."),
        select("on_reuse", "When a replaced token comes back").offering(&on_reuse),
        select("on_permission_change", "When a user's permissions change").offering(&on_change),
        Field::tick("attempt_keys", "Accept attempt keys, which tell a retry from a theft"),
        Field::fold("Grants and rights", "How it gets tokens, and what they may hold"),
        Field::new(Kind::Ticks, "grant_types", "Gets tokens by").offering(&GRANTS),
        scopes("default_scopes", "Default scopes").hint("Used when it asks for none."),
        scopes("added_scopes", "Added scopes").hint("Part of every request."),
        Field::tick("allow_privileged", "May hold privileged scopes"),
        Field::tick("sessions_gain_audiences", "Sessions also get audiences that are added later"),
        Field::tick("user_tokens", "Users may create their own tokens for it"),
        Field::tick("require_app_key", "Must send an app key"),
        Field::fold("Advanced", "Back-channel logout, your own sign-in page, the token format, and the rest"),
        Field::text("backchannel_logout_uri", "Back-channel logout URI")
            .hint("It is told there of each revoked session."),
        Field::text("login_url", "Your own sign-in page").hint("Empty uses the server's."),
        select("access_token_format", "Access token format").offering(&formats),
        Field::others(),
    ]
}

pub(super) async fn show(console: Console) -> PageResult {
    let app = console.api.get_client(&console.id).await?;
    let current = json!(app);
    let form = Form::new(route(&["apps", &console.id, "settings"]), "Save", fields(&app.settings))
        .showing(&current)
        .with("version", &version_of(&current));
    Ok(frame(&app, "Settings").with(Panel::plain().with(form)))
}

pub(super) async fn save(console: Console) -> ActionResult {
    let app = console.api.get_client(&console.id).await?;
    let current = json!(app);
    console.refuse_if_changed(&current)?;
    console.api.update_client(&console.id, console.read_changes(&fields(&app.settings), &current).await?).await?;
    Done::Saved.at(route(&["apps", &console.id]))
}
