//! An app's policy in plain words.

use tokenwheel_core::client::{AccessTokenFormat, ClientSettings, GrantType, OnPermissionChange, OnReuse, Rotation};

use super::ui::duration;

pub(super) const GRANTS: [(GrantType, &str); 6] = [
    (GrantType::AuthorizationCode, "Sign-in in a browser"),
    (GrantType::DeviceCode, "Sign-in with a device code"),
    (GrantType::RefreshToken, "Refresh tokens"),
    (GrantType::ClientCredentials, "Client credentials"),
    (GrantType::TokenExchange, "Token exchange"),
    (GrantType::Handoff, "Hand-off from your own system"),
];

pub(super) fn in_words(app: &ClientSettings) -> Vec<String> {
    let format = match app.access_token_format {
        AccessTokenFormat::Jwt => "signed JWTs",
        AccessTokenFormat::Opaque => "opaque",
    };
    let mut points = vec![format!("Access tokens are {format}, and last {}.", duration(app.access_token_ttl))];
    if app.allows(GrantType::RefreshToken) {
        points.push(lifetime(app));
        points.extend(rotation(app));
        points.push(match app.on_permission_change {
            OnPermissionChange::Deny => "When a user's permissions change, their session ends.".to_owned(),
            OnPermissionChange::Narrow => {
                "When a user's permissions change, the next token holds only what is still permitted.".to_owned()
            }
        });
    } else {
        points.push("It gets no refresh tokens, so a session ends with its access token.".to_owned());
    }
    let switches = [
        (app.require_second_step, "Signing in to it takes a second step."),
        (app.require_app_key, "Every request must carry one of its app keys."),
        (app.allow_privileged, "It may hold privileged scopes."),
        (app.resource_server, "It may check other apps' tokens and follow the revocation feed."),
        (app.user_tokens, "Users may create their own tokens for it."),
    ];
    points.extend(switches.into_iter().filter(|(is_on, _)| *is_on).map(|(_, point)| point.to_owned()));
    points
}

fn lifetime(app: &ClientSettings) -> String {
    match (app.refresh_idle_ttl.map(duration), app.refresh_max_ttl.map(duration)) {
        (None, None) => "A session lasts until it is revoked.".to_owned(),
        (Some(idle), None) => format!("A session ends after {idle} without a refresh."),
        (None, Some(most)) => format!("A session ends {most} after the sign-in."),
        (Some(idle), Some(most)) => {
            format!("A session ends after {idle} without a refresh, and at the latest {most} after the sign-in.")
        }
    }
}

fn rotation(app: &ClientSettings) -> Vec<String> {
    let retry = match app.rotation {
        Rotation::Never => {
            return vec!["The refresh token is never replaced, so a stolen copy goes unnoticed.".to_owned()];
        }
        Rotation::Grace => format!("The old one may be retried for {}.", duration(app.grace_seconds)),
        Rotation::UntilUsed => "The old one may be retried until the new tokens are used.".to_owned(),
        Rotation::Recoverable => "The old one may be retried until a new one is used, however late.".to_owned(),
        Rotation::SingleUse => "The old one may not be retried.".to_owned(),
    };
    let mut points = vec![format!("Each refresh replaces the refresh token. {retry}")];
    if app.attempt_keys {
        points.push("If the app sends an attempt key, a retry works at any time, and only with that key.".to_owned());
    }
    points.push(match app.on_reuse {
        OnReuse::Revoke => "Any other use of a replaced token counts as theft, and ends the session.".to_owned(),
        OnReuse::Refuse => "Any other use of a replaced token is refused, and the session goes on.".to_owned(),
    });
    points
}
