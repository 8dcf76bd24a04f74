//! The buttons on a user's page.

use axum::http::StatusCode;
use serde_json::{Value, json};
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{Acted, Done};
use super::calls::reveal;
use super::ui::{Form, Panel, Part, route, time};
use super::{settings, users};

pub(super) fn panel(console: &Console, user: &Value, is_operator: bool) -> Panel {
    let id = console.id.as_str();
    let button = |action: &str, label: &str| Form::button(route(&["users", id, action]), label);
    let about_them = |action: &str, label: &str| Form::button(action, label).with("subject", id);
    let mut actions = vec![
        ("A single-use link at which they choose a new password.", button("reset-link", "Issue reset link")),
        ("They have to log in to every app again.", about_them("/console/incident", "Revoke sessions").dangerous()),
    ];
    if id != console.user.id {
        actions.insert(
            1,
            ("For a user who has lost their authenticator and recovery codes.", button("remove-totp", "Remove TOTP")),
        );
        actions.push(if is_operator {
            let remove = about_them(&format!("{}/remove", settings::OPERATORS), "Remove operator").dangerous();
            ("They can no longer manage this server.", remove)
        } else {
            ("They can do everything that you can.", about_them(settings::OPERATORS, "Make operator"))
        });
        actions.push(if user["disabled"] == true {
            ("They can sign in, and their tokens work again.", button("enable", "Enable user"))
        } else {
            ("Their tokens are refused until you enable them again.", button("disable", "Disable user").dangerous())
        });
        actions.push(("Removes them for good, and revokes their tokens.", button("delete", "Delete user").dangerous()));
    }
    actions.into_iter().fold(Panel::new("Actions"), |panel, (effect, form)| panel.with(Part::Action(effect, form)))
}

/// Keeps an operator from locking themself out.
pub(super) fn refuse_self(console: &Console, subject: &str, verb: &str) -> Result<(), Problem> {
    if subject == console.user.id {
        return Err(Problem::new(StatusCode::CONFLICT, format!("you cannot {verb} yourself: ask another operator")));
    }
    Ok(())
}

async fn ask(console: &Console, verb: &str, consequence: &str) -> Acted {
    let question = format!("{verb} {}?", console.user_name(&console.id).await?);
    let button = verb.split(' ').next().unwrap_or(verb);
    console.ask(question, consequence, button, &route(&["users", &console.id]))
}

pub(super) async fn disable(console: Console) -> Acted {
    refuse_self(&console, &console.id, "disable")?;
    if !console.is_confirmed() {
        return ask(&console, "Disable", "They cannot sign in, and their tokens are refused, until you enable them.")
            .await;
    }
    console.patch(&["users", &console.id], &json!({"disabled": true})).await?;
    Done::Saved.at(route(&["users", &console.id]))
}

pub(super) async fn enable(console: Console) -> Acted {
    console.patch(&["users", &console.id], &json!({"disabled": false})).await?;
    Done::Saved.at(route(&["users", &console.id]))
}

pub(super) async fn delete(console: Console) -> Acted {
    refuse_self(&console, &console.id, "delete")?;
    if !console.is_confirmed() {
        return ask(&console, "Delete", "All their tokens are revoked. This cannot be undone.").await;
    }
    console.delete(&["users", &console.id]).await?;
    Done::Deleted.at(users::LIST)
}

pub(super) async fn issue_reset_link(console: Console) -> Acted {
    let link = console.post(&["users", &console.id, "password-reset-links"], &Value::Null).await?;
    let advice = format!("Whoever opens it can set the password, once, until {} UTC.", time(&link["expires_at"]));
    reveal("The password reset link", &advice, &[("Reset link", &link["url"])], &route(&["users", &console.id]))
}

pub(super) async fn remove_totp(console: Console) -> Acted {
    // Turning off one's own takes the password and a code, on the account page.
    refuse_self(&console, &console.id, "remove TOTP for")?;
    if !console.is_confirmed() {
        let consequence = "Their password alone will sign them in. Make sure that it is really they who asked.";
        return ask(&console, "Remove TOTP for", consequence).await;
    }
    console.delete(&["users", &console.id, "totp"]).await?;
    Done::Removed.at(route(&["users", &console.id]))
}
