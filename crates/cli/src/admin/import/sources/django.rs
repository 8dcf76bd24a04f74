//! Objects of Django's `dumpdata`, and rows of the tables behind them.

use serde_json::Value;

use super::Entry;
use super::account::{Account, LINKS, SECOND_FACTORS};
use super::fields::{Fields, text_of};
use super::staging::{Fact, FactKind};

pub fn read(mut fields: Fields<'_>) -> Result<Entry, String> {
    let model = fields.text("model")?;
    // Only a dump with natural primary keys has none.
    let id = match ["pk", "id"].into_iter().find(|name| fields.has(name)) {
        Some(name) => Some(fields.id(name)?.ok_or_else(|| format!("{name} is empty"))?),
        None => None,
    };
    let fact = |kind, about: Option<String>, value: Option<String>| match (about, value) {
        (Some(about), Some(value)) => Ok(Entry::Fact(Fact { kind, about, value })),
        _ => Err("a value is missing".to_owned()),
    };
    // A project's own model of a user has these too, from AbstractBaseUser.
    let is_user = fields.has("password") && fields.has("last_login");
    match model.as_deref() {
        Some("auth.user") => read_user(id, fields),
        // With natural keys a user names the group itself.
        Some("auth.group") => fact(FactKind::GroupName, id.or(Some(String::new())), fields.text("name")?),
        Some("account.emailaddress") => {
            let address = if fields.flag("verified")? == Some(true) { fields.text("email")? } else { None };
            fact(FactKind::VerifiedAddress, user_key(&mut fields), address.or(Some(String::new())))
        }
        Some("socialaccount.socialaccount" | "social_django.usersocialauth") => {
            fact(FactKind::LeftOut, user_key(&mut fields), Some(LINKS.to_owned()))
        }
        Some(model) if (model.starts_with("otp_") || model == "mfa.authenticator") && fields.has("user") => {
            fact(FactKind::LeftOut, user_key(&mut fields), Some(SECOND_FACTORS.to_owned()))
        }
        // django-simple-history keeps old copies of a user.
        Some(_) if is_user && !fields.has("history_date") => read_user(id, fields),
        Some(_) => Ok(Entry::LeftOut("objects of other models", None)),
        // Other tables have these columns too, and one that was taken for these would put users in the wrong groups.
        None if fields.has_only(&["user_id", "group_id"]) => {
            fact(FactKind::Membership, fields.id("user_id")?, fields.id("group_id")?)
        }
        None if fields.has_only(&["name"]) => fact(FactKind::GroupName, id, fields.text("name")?),
        None if fields.has("password") => read_user(id, fields),
        None if (fields.has("username") || fields.has("email")) && !fields.has("user_id") => read_user(id, fields),
        None => Err("it is not a row of auth_user, auth_group or auth_user_groups".to_owned()),
    }
}

fn read_user(id: Option<String>, mut fields: Fields<'_>) -> Result<Entry, String> {
    let mut account = Account {
        id,
        username: fields.text("username")?,
        email: fields.text("email")?,
        is_email_verified: fields.flag("email_verified")? == Some(true),
        password_hash: fields.text("password")?.or(fields.text("password_hash")?),
        ..Account::default()
    };
    for group in fields.list("groups")? {
        match group {
            Value::Number(id) => account.group_ids.push(id.to_string()),
            // A natural key.
            Value::Array(key) => account.groups.extend(key.first().and_then(text_of)),
            Value::String(id) if id.parse::<u64>().is_ok() => account.group_ids.push(id),
            name => account.groups.push(text_of(&name).ok_or("groups must be a list of keys or names")?),
        }
    }
    account.take_attributes(
        &mut fields,
        &[("first_name", "given_name"), ("last_name", "family_name"), ("name", "name")],
    )?;
    fields.discard("last_login date_joined");
    account.finish(fields)
}

/// A user's id, or else the natural key in brackets.
fn user_key(fields: &mut Fields<'_>) -> Option<String> {
    match fields.take("user")? {
        Value::Array(key) => Some(format!("[{}]", text_of(key.first()?)?)),
        id => text_of(&id),
    }
}
