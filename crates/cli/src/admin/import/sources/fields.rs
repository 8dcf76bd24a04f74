//! A row of an export. Each field is taken out as it is read, so that the rest can be reported.

use std::collections::BTreeMap;

use serde_json::Value;

use super::super::Command;
use super::super::input::{Row, is_safe_to_show, key_of};
use super::super::kind::Record;
use super::super::plain::{check_id, in_brackets};
use super::super::status::{Switch, boolean, is_unset, may_be_switch};

pub struct Fields<'a> {
    pub command: &'a Command,
    /// Each name as it was written, and its value.
    by_key: BTreeMap<String, (String, Value)>,
    is_csv: bool,
}

impl<'a> Fields<'a> {
    pub fn new(row: Row<'_>, command: &'a Command) -> Result<Self, String> {
        let mut fields = Self { command, by_key: BTreeMap::new(), is_csv: row.is_csv };
        row.fields.into_iter().try_for_each(|(name, value)| fields.add(name.into_owned(), value))?;
        Ok(fields)
    }

    fn add(&mut self, name: String, value: Value) -> Result<(), String> {
        if self.command.ignores(&name) {
            return Ok(());
        }
        // So Supabase's dashboard writes a null.
        let value = if self.is_csv && value == "null" { Value::Null } else { value };
        match self.by_key.insert(key_of(&name), (name, value)) {
            Some((name, _)) => Err(format!("{} is there twice", describe(&name))),
            None => Ok(()),
        }
    }

    /// Puts an object's members in its place. The row's own fields come first.
    pub fn open(&mut self, name: &str) -> Result<(), String> {
        let mut members = self.object(name)?;
        members.retain(|name, _| !self.has(name));
        members.into_iter().try_for_each(|(name, value)| self.add(name, value))
    }

    pub fn has(&self, name: &str) -> bool {
        self.by_key.contains_key(&key_of(name))
    }

    /// Whether these are all the fields that are left.
    pub fn has_only(&self, names: &[&str]) -> bool {
        self.by_key.len() == names.len() && names.iter().all(|name| self.has(name))
    }

    /// `None` if it is missing or empty.
    pub fn take(&mut self, name: &str) -> Option<Value> {
        self.by_key.remove(&key_of(name)).map(|(_, value)| value).filter(|value| !is_empty(value))
    }

    pub fn text(&mut self, name: &str) -> Result<Option<String>, String> {
        self.take(name).map(|value| text_of(&value).ok_or_else(|| format!("{name} must be text"))).transpose()
    }

    pub fn id(&mut self, name: &str) -> Result<Option<String>, String> {
        let id = self.text(name)?;
        id.as_deref().filter(|_| self.is_csv).map(|id| check_id("id", id)).transpose()?;
        Ok(id)
    }

    pub fn flag(&mut self, name: &str) -> Result<Option<bool>, String> {
        self.take(name).map(|value| boolean(&value).ok_or_else(|| format!("{name} must be true or false"))).transpose()
    }

    /// Whether it holds the time when something happened.
    pub fn has_happened(&mut self, name: &str) -> Result<bool, String> {
        self.take(name).map_or(Ok(false), |value| Switch::Off.is_off(name, &value, None))
    }

    pub fn object(&mut self, name: &str) -> Result<Record, String> {
        match self.take(name).map(parsed) {
            Some(Value::Object(members)) => Ok(members),
            None | Some(Value::Null) => Ok(Record::new()),
            Some(_) => Err(format!("{name} must be a JSON object")),
        }
    }

    pub fn list(&mut self, name: &str) -> Result<Vec<Value>, String> {
        list_of(name, self.take(name))
    }

    pub fn names(&mut self, name: &str) -> Result<Vec<String>, String> {
        names_of(name, self.take(name))
    }

    /// Drops what an export always has and nobody would miss. `names` are separated by spaces.
    pub fn discard(&mut self, names: &str) {
        names.split(' ').for_each(|name| drop(self.take(name)));
    }

    /// Whether any field switches the row off.
    pub fn is_off(&mut self) -> Result<bool, String> {
        let mut is_off = false;
        for (key, (name, value)) in std::mem::take(&mut self.by_key) {
            match Switch::named(&name) {
                Some(switch) => is_off |= switch.is_off(&name, &value, self.command.date_order)?,
                None => drop(self.by_key.insert(key, (name, value))),
            }
        }
        Ok(is_off)
    }

    /// The fields that hold something and were not read.
    pub fn rest(self) -> Result<Vec<String>, String> {
        let mut rest = Vec::new();
        for (name, value) in self.by_key.into_values().filter(|(_, value)| !is_empty(value)) {
            if may_be_switch(&name, &value) {
                return Err(unclear_switch(&name));
            }
            if boolean(&value) != Some(false) && !value.as_str().is_some_and(is_unset) {
                rest.push(describe(&name));
            }
        }
        Ok(rest)
    }
}

pub fn unclear_switch(name: &str) -> String {
    let argument = if is_safe_to_show(name) { crate::terminal::quote(name) } else { "NAME".to_owned() };
    format!("{} may switch it off: rename it to disabled or enabled, or add --ignore-column {argument}", describe(name))
}

pub fn describe(name: &str) -> String {
    if is_safe_to_show(name) { format!("the field {name}") } else { "a field with an unusual name".to_owned() }
}

pub fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => matches!(text.trim(), "" | "[]" | "{}"),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.is_empty(),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

pub fn text_of(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().to_owned()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

/// CSV holds JSON as text, and so do Keycloak's credentials.
pub fn parsed(value: Value) -> Value {
    value.as_str().and_then(|text| serde_json::from_str(text).ok()).unwrap_or(value)
}

pub fn names_of(field: &str, value: Option<Value>) -> Result<Vec<String>, String> {
    let names: Option<_> = list_of(field, value)?.iter().map(text_of).collect();
    names.ok_or_else(|| format!("{field} must be a list of names"))
}

fn list_of(field: &str, value: Option<Value>) -> Result<Vec<Value>, String> {
    let unclear = || format!(r#"{field} may be one name or several: write it as JSON, such as ["a", "b"]"#);
    match value.map(parsed) {
        Some(Value::Array(items)) => Ok(items),
        None | Some(Value::Null) => Ok(Vec::new()),
        Some(Value::String(text)) if text.contains([',', ';', '|', '[', '{']) => {
            Ok(in_brackets(&text).ok_or_else(unclear)?.into_iter().map(Value::from).collect())
        }
        Some(one) => Ok(vec![one]),
    }
}
