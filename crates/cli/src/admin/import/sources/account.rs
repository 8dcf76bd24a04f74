//! A user, as any of the other servers describes one.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokenwheel_core::sharing::carries_authority;

use super::super::kind::{Record, is_supported_hash};
use super::super::remarks::Remarks;
use super::super::status::{Switch, may_be_switch};
use super::fields::{Fields, describe, is_empty, names_of, parsed, unclear_switch};
use super::{Entry, Source};

pub const SECOND_FACTORS: &str = "second factors and passkeys, so a password alone now signs in";
pub const LINKS: &str = "links to accounts at other providers";
/// The server's limit on a user's attributes, as JSON.
const MOST_ATTRIBUTE_BYTES: usize = 32 * 1024;

#[derive(Default, Serialize, Deserialize)]
pub struct Account {
    pub id: Option<String>,
    pub username: Option<String>,
    pub email: Option<String>,
    pub is_email_verified: bool,
    pub password_hash: Option<String>,
    pub is_password_left_out: bool,
    /// The id under which Auth0's other file has the password.
    pub password_id: Option<String>,
    /// It is from that other file.
    pub is_password_row: bool,
    pub groups: Vec<String>,
    /// Django's keys for groups, whose names are in other rows.
    pub group_ids: Vec<String>,
    pub attributes: Record,
    pub is_disabled: bool,
    pub left_out: Vec<String>,
    /// Why the whole account is left out.
    pub skipped: Option<String>,
    /// Then its id is its username.
    pub is_address_taken: bool,
}

impl Account {
    /// Each pair is the export's name for a field, and ours.
    pub fn take_attributes(&mut self, fields: &mut Fields<'_>, names: &[(&str, &str)]) -> Result<(), String> {
        for (theirs, ours) in names {
            self.attributes.extend(fields.text(theirs)?.map(|text| ((*ours).to_owned(), text.into())));
        }
        Ok(())
    }

    /// Users could write these themselves, so none may become something that we vouch for.
    pub fn add_own_attributes(&mut self, attributes: Record) {
        for (name, value) in attributes.into_iter().filter(|(_, value)| !is_empty(value)) {
            match name.as_str() {
                "email" | "phone_number" => {}
                // Apps take `preferred_username` for the username.
                _ if carries_authority(&name) || name == "preferred_username" => {
                    self.left_out.push(format!("{}, which users could have set themselves", describe(&name)));
                }
                _ => drop(self.attributes.entry(name).or_insert(value)),
            }
        }
    }

    /// Only an operator could write this object, so its `groups` are groups, and a flag such as `blocked` counts.
    pub fn add_app_metadata(&mut self, mut metadata: Record, fields: &Fields<'_>) -> Result<(), String> {
        self.groups.extend(names_of("groups", metadata.remove("groups"))?);
        for (name, value) in metadata.iter().filter(|(_, value)| !is_empty(value)) {
            let column = format!("app_metadata.{name}");
            // A `status` there is as often that of a subscription.
            match Switch::named(name).filter(|switch| *switch != Switch::Word) {
                _ if fields.command.ignores(&column) => {}
                Some(switch) => self.is_disabled |= switch.is_off(&column, value, fields.command.date_order)?,
                None if may_hold_switch(name, &parsed(value.clone())) => return Err(unclear_switch(&column)),
                None => self.left_out.push(describe(&column)),
            }
        }
        Ok(())
    }

    pub fn set_phone(&mut self, number: Option<String>, is_verified: bool) {
        if let Some(number) = number {
            self.attributes.insert("phone_number".to_owned(), number.into());
            self.attributes.insert("phone_number_verified".to_owned(), is_verified.into());
        }
    }

    pub fn leave_out_if(&mut self, is_there: bool, what: &str) {
        self.left_out.extend(is_there.then(|| what.to_owned()));
    }

    pub fn leave_out_password(&mut self, what: &str) {
        self.password_hash = None;
        self.is_password_left_out = true;
        self.left_out.push(what.to_owned());
    }

    /// For an account that could not sign in there. Anybody may have made it, with somebody else's address.
    pub fn disable_as_unconfirmed(&mut self) {
        self.is_disabled = true;
        self.left_out.push("sign-in for users who never confirmed their address, who are disabled".to_owned());
    }

    /// Keycloak lets in a user who has no address to verify.
    pub fn require_verified_email(&mut self) {
        if self.email.is_some() && !self.is_email_verified {
            self.disable_as_unconfirmed();
        }
    }

    /// Reads what is left of its row.
    pub fn finish(mut self, mut fields: Fields<'_>) -> Result<Entry, String> {
        self.is_disabled |= fields.is_off()?;
        self.left_out.extend(fields.rest()?);
        let names = ["given_name", "family_name"].map(|name| self.attributes.get(name)?.as_str());
        let name = names.into_iter().flatten().collect::<Vec<_>>().join(" ");
        if !name.is_empty() {
            self.attributes.entry("name").or_insert(name.into());
        }
        Ok(Entry::Account(Box::new(self)))
    }

    /// `None` if it is left out.
    pub fn into_record(mut self, source: Source, remarks: &mut Remarks) -> Option<Record> {
        let address = self.email.clone().filter(|_| !self.is_address_taken);
        let username = self.username.or(address).or_else(|| {
            let why = if self.is_address_taken { "another account has its address" } else { "it has no address" };
            remarks.note(&format!("the id is taken as the username, because {why}"));
            self.id.clone()
        });
        let name = username.as_deref();
        if let Some(why) = &self.skipped {
            remarks.leave_out(why, name);
            return None;
        }
        self.left_out.iter().for_each(|what| remarks.leave_out(what, name));
        match self.password_hash.as_deref() {
            Some(hash) if is_supported_hash(hash) => {}
            Some(hash) if hash.starts_with('!') => remarks.leave_out("passwords marked as unusable", name),
            Some(_) => remarks.leave_out("passwords that are not hashed with bcrypt, argon2 or PBKDF2", name),
            None if self.is_password_left_out => {}
            None if source == Source::Auth0 && self.password_id.is_some() => remarks.leave_out(
                "passwords, which are in Auth0's other export. Give both files at once: a later import adds none",
                name,
            ),
            None => remarks.note("the export has no password, so the user cannot sign in with one"),
        }
        if let Some(email) = self.email {
            if !self.is_email_verified {
                remarks.note("the address is not verified, so it gets no password reset until the user confirms it");
            }
            self.attributes.insert("email".to_owned(), email.into());
            self.attributes.insert("email_verified".to_owned(), self.is_email_verified.into());
        }
        for attribute in remove_largest(&mut self.attributes) {
            remarks.leave_out(&format!("{}, since attributes must fit in 32 KiB", describe(&attribute)), name);
        }
        self.groups.sort();
        self.groups.dedup();
        let fields = [
            ("id", json!(self.id)),
            ("username", json!(username)),
            ("password_hash", json!(self.password_hash.filter(|hash| is_supported_hash(hash)))),
            ("groups", json!(self.groups)),
            ("attributes", json!(self.attributes)),
            ("disabled", json!(self.is_disabled)),
        ];
        Some(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }
}

fn may_hold_switch(name: &str, value: &Value) -> bool {
    may_be_switch(name, value)
        || match value {
            Value::Object(members) => members.iter().any(|(name, value)| may_hold_switch(name, value)),
            Value::Array(items) => items.iter().any(|item| may_hold_switch(name, item)),
            _ => false,
        }
}

/// Until the rest fit, so that what one user wrote cannot stop the import. Gives the names that it removed.
fn remove_largest(attributes: &mut Record) -> Vec<String> {
    // In a list, a name and a value take one byte more than they do in an object with their comma.
    let size = |name: &String, value: &Value| json!([name, value]).to_string().len() - 1;
    let is_contact = |name: &str| ["email", "email_verified", "phone_number", "phone_number_verified"].contains(&name);
    let mut by_need: Vec<_> =
        attributes.iter().map(|(name, value)| (!is_contact(name), size(name, value), name.clone())).collect();
    by_need.sort();
    let (mut room, mut removed) = (MOST_ATTRIBUTE_BYTES - 1, Vec::new());
    for (_, size, name) in by_need {
        match room.checked_sub(size) {
            Some(rest) => room = rest,
            None => removed.push(name),
        }
    }
    let removed_names: HashSet<&String> = removed.iter().collect();
    attributes.retain(|name, _| !removed_names.contains(name));
    removed
}
