//! The buttons on a user's page.

use axum::http::StatusCode;
use tokenwheel_admin::{UserFields, UserView};
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{ActionResult, Done};
use super::request::some_fields;
use super::ui::{Form, Panel, Part, route};
use super::{settings, users};

pub(super) fn panel(console: &Console, user: &UserView, is_operator: bool) -> Panel {
    let id = console.id.as_str();
    let button = |action: &str, label: &str| Form::button(route(&["users", id, action]), label);
    let about_them = |action: &str, label: &str| Form::button(action, label).with("subject", id);
    let mut actions = vec![(
        "They have to sign in to every app again.",
        about_them("/console/incident", "Revoke sessions").dangerous(),
    )];
    if id != console.user.id {
        actions.push(if is_operator {
            let remove = about_them(&format!("{}/remove", settings::OPERATORS), "Remove operator").dangerous();
            ("They can no longer manage this server.", remove)
        } else {
            ("They can do everything that you can.", about_them(settings::OPERATORS, "Make operator"))
        });
        actions.push(if user.disabled {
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

pub(super) async fn ask(console: &Console, verb: &str, consequence: &str) -> ActionResult {
    let question = format!("{verb} {}?", console.user_name(&console.id).await?);
    let button = verb.split(' ').next().unwrap_or(verb);
    console.ask(question, consequence, button, &route(&["users", &console.id]))
}

pub(super) async fn disable(console: Console) -> ActionResult {
    refuse_self(&console, &console.id, "disable")?;
    if !console.is_confirmed() {
        return ask(&console, "Disable", "They cannot sign in, and their tokens are refused, until you enable them.")
            .await;
    }
    console.api.update_user(&console.id, some_fields!(UserFields { disabled: Some(true) })).await?;
    Done::Saved.at(route(&["users", &console.id]))
}

pub(super) async fn enable(console: Console) -> ActionResult {
    console.api.update_user(&console.id, some_fields!(UserFields { disabled: Some(false) })).await?;
    Done::Saved.at(route(&["users", &console.id]))
}

pub(super) async fn delete(console: Console) -> ActionResult {
    refuse_self(&console, &console.id, "delete")?;
    if !console.is_confirmed() {
        return ask(&console, "Delete", "All their tokens are revoked. This cannot be undone.").await;
    }
    console.api.delete_user(&console.id).await?;
    Done::Deleted.at(users::LIST)
}
