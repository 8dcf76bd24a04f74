//! How a user signs in: their password and factors, any lock, and the browsers that they are signed in in.

use tokenwheel_admin::{PasskeyView, UserSecurityView, UserView};
use tokenwheel_service::Problem;

use super::access::Console;
use super::answer::{ActionResult, Done};
use super::dialogs::show_secret;
use super::sessions::caller;
use super::ui::{Cell, Form, Panel, Part, Table, route, time};
use super::user_actions::{ask, refuse_self};

const CHECK_WHO_ASKED: &str = "Make sure that it is really they who asked.";

fn button(console: &Console, action: &str, label: &str) -> Form {
    Form::button(route(&["users", &console.id, action]), label)
}

pub(super) fn lock(console: &Console, security: &UserSecurityView) -> Option<Panel> {
    let until = time(security.locked_until?);
    let cause = format!("After too many wrong passwords or codes, some sign-ins are refused until {until} UTC.");
    let effect = "Unlocking lets them try again at once, and also anybody who was guessing.";
    Some(Panel::new("Locked out").lead(cause).with(Part::Action(effect, button(console, "unlock", "Unlock"))))
}

pub(super) fn methods(console: &Console, user: &UserView, security: &UserSecurityView) -> Panel {
    // One's own are removed on the account page, which asks for proof.
    let removal = |form: Form| if user.id == console.user.id { Cell::Empty } else { Cell::Button(form.dangerous()) };
    let state = |is_set| if is_set { Cell::badge("good", "Set up") } else { Cell::badge("plain", "Not set up") };
    let may_reset = user.username.is_some() && !user.disabled;
    let mut table = Table::new(&["Method", "State", ""], "");
    table.rows.push(vec![
        Cell::text("Password"),
        state(user.has_password),
        if may_reset { Cell::Button(button(console, "reset-link", "Issue reset link")) } else { Cell::Empty },
    ]);
    let remove_totp = button(console, "remove-totp", "Remove").about("the authenticator app".to_owned());
    table.rows.push(vec![
        Cell::text("Authenticator app"),
        state(security.totp),
        if security.totp { removal(remove_totp) } else { Cell::Empty },
    ]);
    if security.passkeys.is_empty() {
        table.rows.push(vec![Cell::text("Passkey"), state(false), Cell::Empty]);
    }
    for passkey in &security.passkeys {
        let used = passkey.last_used_at.map_or("Never used".to_owned(), |at| format!("Last used {}", time(at)));
        let remove = button(console, "remove-passkey", "Remove").with("passkey_id", &passkey.id).about(named(passkey));
        table.rows.push(vec![
            Cell::Text(format!("Passkey “{}”", passkey.name)),
            Cell::Text(format!("Added {}. {used}", time(passkey.created_at))),
            removal(remove),
        ]);
    }
    let mut panel = Panel::new("Ways to sign in");
    if security.shares_email {
        panel = panel.lead("Another user with a password has verified the same address, so it cannot sign this user in or reset their password.");
    }
    if security.can_be_invited {
        let effect = "They have no password yet. Mail them a link at which they choose one.";
        panel = panel.with(Part::Action(effect, button(console, "invite", "Invite")));
    }
    panel.with(Part::Table(table))
}

fn named(passkey: &PasskeyView) -> String {
    format!("the passkey “{}”", passkey.name)
}

pub(super) fn browsers(security: &UserSecurityView) -> Panel {
    let mut table = Table::new(&["Browser", "Signed in"], "No browser is signed in as them.");
    table.rows.extend(
        (security.sign_ins.iter())
            .map(|sign_in| vec![caller(sign_in.browser.as_deref(), sign_in.address), Cell::time(sign_in.created_at)]),
    );
    Panel::new("Browsers").lead("Where they are signed in to this server's own pages.").with(Part::Table(table))
}

pub(super) async fn invite(console: Console) -> ActionResult {
    console.api.invite_user(&console.id).await?;
    Done::Invited.at(route(&["users", &console.id]))
}

pub(super) async fn unlock(console: Console) -> ActionResult {
    console.api.unlock_user(&console.id).await?;
    Done::Unlocked.at(route(&["users", &console.id]))
}

pub(super) async fn issue_reset_link(console: Console) -> ActionResult {
    let link = console.api.create_password_reset_link(&console.id).await?;
    let advice = format!("Whoever opens it can set the password, once, until {} UTC.", time(link.expires_at));
    show_secret(
        "The password reset link",
        &advice,
        vec![("Reset link", Some(link.url))],
        &route(&["users", &console.id]),
    )
}

pub(super) async fn remove_totp(console: Console) -> ActionResult {
    refuse_self(&console, &console.id, "remove an authenticator app for")?;
    if !console.is_confirmed() {
        let rest = match console.api.get_user_security(&console.id).await?.passkeys.as_slice() {
            [] => "They will sign in with no second step.",
            _ => "They will need a passkey to sign in.",
        };
        let consequence = format!("Their recovery codes stop working too. {rest} {CHECK_WHO_ASKED}");
        return ask(&console, "Remove the authenticator app of", &consequence).await;
    }
    console.api.remove_totp(&console.id).await?;
    Done::Removed.at(route(&["users", &console.id]))
}

pub(super) async fn remove_passkey(console: Console) -> ActionResult {
    refuse_self(&console, &console.id, "remove a passkey for")?;
    let id = console.required("passkey_id")?;
    if !console.is_confirmed() {
        let security = console.api.get_user_security(&console.id).await?;
        let passkey = security.passkeys.iter().find(|passkey| passkey.id == id);
        let passkey = passkey.ok_or_else(|| Problem::not_found("passkey", id))?;
        let is_last_factor = security.passkeys.len() == 1 && !security.totp;
        let rest = if is_last_factor { ", and will sign in with no second step" } else { "" };
        let consequence = format!("They are signed out of every browser{rest}. {CHECK_WHO_ASKED}");
        return ask(&console, &format!("Remove {} of", named(passkey)), &consequence).await;
    }
    console.api.remove_passkey(&console.id, id).await?;
    Done::Removed.at(route(&["users", &console.id]))
}
