//! An app's policy in plain words.

use serde_json::Value;

use super::ui::{duration, items};

pub(super) fn in_words(app: &Value) -> Vec<String> {
    let format = if app["access_token_format"] == "jwt" { "signed JWTs" } else { "opaque" };
    let mut points = vec![format!("Access tokens are {format}, and last {}.", duration(&app["access_token_ttl"]))];
    if items(&app["grant_types"]).iter().any(|grant| grant == "refresh_token") {
        points.push(lifetime(app));
        points.extend(rotation(app));
        points.push(match app["on_permission_change"].as_str() {
            Some("deny") => "When a user's permissions change, their session ends.".to_owned(),
            _ => "When a user's permissions change, the next token holds only what is still permitted.".to_owned(),
        });
    } else {
        points.push("It gets no refresh tokens, so a session ends with its access token.".to_owned());
    }
    let switches = [
        ("require_app_key", "Every request must carry one of its app keys."),
        ("allow_privileged", "It may hold privileged scopes."),
        ("resource_server", "It may check other apps' tokens and follow the revocation feed."),
        ("user_tokens", "Users may create their own tokens for it."),
    ];
    points.extend(switches.into_iter().filter(|(name, _)| app[*name] == true).map(|(_, point)| point.to_owned()));
    points
}

fn lifetime(app: &Value) -> String {
    match (duration(&app["refresh_idle_ttl"]).as_str(), duration(&app["refresh_max_ttl"]).as_str()) {
        ("", "") => "A session lasts until it is revoked.".to_owned(),
        (idle, "") => format!("A session ends after {idle} without a refresh."),
        ("", most) => format!("A session ends {most} after the login."),
        (idle, most) => {
            format!("A session ends after {idle} without a refresh, and at the latest {most} after the login.")
        }
    }
}

fn rotation(app: &Value) -> Vec<String> {
    let retry = match app["rotation"].as_str() {
        Some("never") => {
            return vec!["The refresh token is never replaced, so a stolen copy goes unnoticed.".to_owned()];
        }
        Some("grace") => format!("The old one may be retried for {}.", duration(&app["grace_seconds"])),
        Some("until-used") => "The old one may be retried until the new tokens are used.".to_owned(),
        _ => "The old one may not be retried.".to_owned(),
    };
    let mut points = vec![format!("Each refresh replaces the refresh token. {retry}")];
    if app["attempt_keys"] == true {
        points.push("If the app sends an attempt key, a retry works at any time, and only with that key.".to_owned());
    }
    points.push(match app["on_reuse"].as_str() {
        Some("revoke") => "Any other use of a replaced token counts as theft, and ends the session.".to_owned(),
        _ => "Any other use of a replaced token is refused, and the session goes on.".to_owned(),
    });
    points
}
