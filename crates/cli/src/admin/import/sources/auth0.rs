//! Auth0's export of users, and the export of password hashes that its support makes.

use std::collections::BTreeMap;

use serde_json::Value;

use super::super::input::Row;
use super::super::kind::Record;
use super::super::status::boolean;
use super::Entry;
use super::account::{Account, LINKS, SECOND_FACTORS};
use super::fields::{Fields, is_empty, names_of, text_of};

/// What the id of a user with a password starts with.
const DATABASE: &str = "auth0|";
const PROFILE: [&str; 6] = ["name", "given_name", "family_name", "nickname", "picture", "locale"];
/// `blocked_for` lists the addresses that guessed the password.
const UNUSED: &str = "tenant connection provider _tmp_is_unique password_set_date created_at updated_at last_login \
    last_ip logins_count last_password_reset multifactor_last_modified blocked_for version";

/// Its CSV puts an apostrophe before all text, and gives each item of a list and each member of the metadata a column.
pub fn unescaped(mut row: Row<'_>) -> Row<'_> {
    if row.is_csv {
        for (_, value) in &mut row.fields {
            if let Some(text) = value.as_str().and_then(|text| text.strip_prefix('\'')) {
                *value = text.into();
            }
        }
    }
    let mut lists = BTreeMap::<String, Vec<Value>>::new();
    row.fields.retain_mut(|(name, value)| match name.strip_suffix(']').and_then(|name| name.rsplit_once('[')) {
        Some((list, index)) if index.parse::<u32>().is_ok() => {
            lists.entry(list.to_owned()).or_default().extend((!is_empty(value)).then(|| value.take()));
            false
        }
        _ => true,
    });
    row.fields.extend(lists.into_iter().map(|(name, items)| (name.into(), items.into())));
    for object in ["user_metadata", "app_metadata"] {
        let mut members = Record::new();
        row.fields.retain_mut(|(name, value)| match name.split_once('.') {
            Some((first, member)) if first == object => {
                members.extend((*value != "").then(|| (member.to_owned(), value.take())));
                false
            }
            _ => true,
        });
        row.fields.extend((!members.is_empty()).then(|| (object.into(), members.into())));
    }
    row
}

pub fn read(mut fields: Fields<'_>) -> Result<Entry, String> {
    let mut account = Account {
        username: fields.text("username")?,
        email: fields.text("email")?,
        is_email_verified: fields.flag("email_verified")? == Some(true),
        password_hash: fields.text("passwordHash")?,
        groups: fields.names("groups")?,
        ..Account::default()
    };
    let id = match fields.take("user_id").or_else(|| fields.take("id")) {
        Some(Value::Object(id)) => {
            account.is_password_row = true;
            let id = fields.text("alt_id")?.or_else(|| text_of(id.get("$oid")?));
            id.map(|id| format!("{DATABASE}{id}"))
        }
        id => id.as_ref().and_then(text_of),
    };
    let id = id.ok_or("user_id is missing: add it to the export's fields, since apps know their users by it")?;
    if !id.contains('|') {
        return Err("user_id must start with its provider, as in auth0|1234".to_owned());
    }
    account.password_id = id.starts_with(DATABASE).then(|| id.clone());
    account.leave_out_if(!id.starts_with(DATABASE), LINKS);
    account.id = Some(id);

    for identifier in fields.list("identifiers")? {
        match (identifier["type"].as_str(), text_of(&identifier["value"])) {
            (Some("email"), address @ Some(_)) if account.email.is_none() || account.email == address => {
                account.email = address;
                account.is_email_verified |= boolean(&identifier["verified"]) == Some(true);
            }
            (Some("username"), username) => account.username = account.username.or(username),
            _ => {}
        }
    }
    for identity in fields.list("identities")? {
        match (identity["provider"].as_str(), text_of(&identity["user_id"])) {
            // A linked account keeps its password under its own id.
            (Some("auth0"), Some(id)) => drop(account.password_id.get_or_insert_with(|| format!("{DATABASE}{id}"))),
            _ => account.leave_out_if(true, LINKS),
        }
    }
    account.take_attributes(&mut fields, &PROFILE.map(|name| (name, name)))?;
    account.set_phone(fields.text("phone_number")?, fields.flag("phone_verified")? == Some(true));
    account.add_own_attributes(fields.object("user_metadata")?);

    let mut metadata = fields.object("app_metadata")?;
    // Where its Authorization Extension keeps them.
    let nested = metadata.get_mut("authorization").and_then(|inner| inner.as_object_mut()?.remove("groups"));
    account.groups.extend(names_of("groups", nested.or_else(|| metadata.remove("authorization.groups")))?);
    account.add_app_metadata(metadata, &fields)?;
    account.leave_out_if(fields.take("multifactor").is_some(), SECOND_FACTORS);
    fields.discard(UNUSED);
    account.finish(fields)
}
