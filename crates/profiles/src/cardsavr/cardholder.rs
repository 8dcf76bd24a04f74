//! A cardholder is a managed user: its `id` is the user's id, and its `cuid` the username.

use serde_json::{Value, json};
use tokenwheel_core::Invalid;
use tokenwheel_core::chosen;
use tokenwheel_core::keys::Keyring;
use tokenwheel_core::user::User;

use super::call::Fields;
use super::credentials::seal_password_key;

/// The one attribute that holds all other fields, so that an agent cannot set one that others trust.
const ATTRIBUTE: &str = "cardholder";
pub(super) const PASSWORD: &str = "password";

pub(super) fn view(user: &User) -> Value {
    let mut view =
        json!({"type": "ephemeral", "first_name": null, "last_name": null, "email": null, "custom_data": null});
    for (name, value) in stored_fields(user) {
        view[name] = value;
    }
    view["id"] = user.id.parse::<u64>().ok().into();
    view["cuid"] = user.display_name().into();
    view["created_on"] = user.created_at.to_string().into();
    view
}

/// It is the vendor's default type. Whoever was given a password is meant to come back.
pub(crate) fn is_ephemeral(user: &User) -> bool {
    let has_password = user.password_key.is_some() || user.password_hash.is_some();
    !has_password && stored_fields(user).get("type").is_none_or(|kind| kind == "ephemeral")
}

/// A field that is left out stays, and null removes one.
pub(super) fn apply(user: &mut User, mut changes: Fields, keys: &Keyring) -> Result<(), Invalid> {
    let (mut fields, old_cuid) = (stored_fields(user), user.username.clone());
    // A password that also opens the pages is the operator's, and an app that sends null for all it lacks must not wipe it.
    let password = changes.remove(PASSWORD).filter(|password| !password.is_null() || user.password_hash.is_none());
    for (name, value) in changes {
        match (name.as_str(), value) {
            // Apps send back what they were given.
            ("id" | "created_on" | "grant" | "cardholder_safe_key", _) => {}
            ("cuid", Value::String(cuid)) => {
                Invalid::check_id("cuid", &cuid)?;
                user.username = Some(cuid);
            }
            ("cuid", _) => return Err(Invalid::new("cuid must be a string")),
            (_, Value::Null) => drop(fields.remove(&name)),
            ("type" | "first_name" | "last_name" | "email", value) if !value.is_string() => {
                return Err(Invalid(format!("{name} must be a string")));
            }
            (_, value) => drop(fields.insert(name, value)),
        }
    }
    user.attributes.insert(ATTRIBUTE.to_owned(), fields.into());
    match password {
        Some(password) => set_password(user, password, keys),
        // The key is salted with the cuid. A password that also has a hash goes on working on the pages.
        None if user.username != old_cuid && user.password_key.take().is_some() && user.password_hash.is_none() => {
            Err(Invalid::new("a new cuid needs the cardholder's password again"))
        }
        None => Ok(()),
    }
}

/// Only the key is kept, so an agent cannot open the server's own pages to anybody.
fn set_password(user: &mut User, password: Value, keys: &Keyring) -> Result<(), Invalid> {
    user.password_key = match password {
        Value::Null => None,
        Value::String(password) => {
            chosen::check_password(&password)?;
            Invalid::unless(user.role.is_none(), "a cardholder with a role cannot have a password")?;
            Some(seal_password_key(keys, user, &password.into())?)
        }
        _ => return Err(Invalid::new("password must be a string")),
    };
    user.password_hash = None;
    Ok(())
}

/// Release 0.1.0 kept a password like any other field. It is never shown, and goes at the next change.
fn stored_fields(user: &User) -> Fields {
    let mut fields = user.attributes.get(ATTRIBUTE).and_then(Value::as_object).cloned().unwrap_or_default();
    fields.remove(PASSWORD);
    fields
}
