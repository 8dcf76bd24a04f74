//! The columns of a user that are not fields of the API.

use serde_json::{Value, json};

use super::super::kind::{Record, is_placeholder};
use super::super::remarks::Remarks;

const ATTRIBUTES: [&str; 5] = ["email", "email_verified", "name", "given_name", "family_name"];

pub fn complete(record: &mut Record, remarks: &mut Remarks) -> Result<(), String> {
    match record.get("email").and_then(Value::as_str).map(str::to_owned) {
        Some(email) if email.contains('@') => drop(record.entry("username").or_insert(email.into())),
        Some(email) if !is_placeholder(&email) => return Err("email is not an address".to_owned()),
        _ => record.retain(|name, _| !name.starts_with("email")),
    }
    for name in ATTRIBUTES {
        let Some(value) = record.remove(name) else { continue };
        let attributes = record.entry("attributes").or_insert_with(|| json!({}));
        let attributes = attributes.as_object_mut().ok_or("attributes must be a JSON object")?;
        if attributes.insert(name.to_owned(), value.clone()).is_some_and(|other| other != value) {
            return Err(format!("{name} is in attributes too, with another value"));
        }
    }
    // So Django and /etc/shadow mark an account that has no password, or a locked one.
    if record.get("password_hash").and_then(Value::as_str).is_some_and(|hash| hash.starts_with('!')) {
        record.remove("password_hash");
        remarks.leave_out("passwords marked as unusable", record.get("username").and_then(Value::as_str));
    }
    Ok(())
}
