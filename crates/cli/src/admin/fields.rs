//! Builds a request's fields from flags. The server checks their names and values.

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::duration;
use crate::failure::usage;

/// Arguments show in the process list and stay in the shell's history.
const SECRET_FIELDS: [(&str, &str); 3] =
    [("password", "--password-stdin"), ("client_secret", "--secret-stdin"), ("integrator_key", "--secret-stdin")];

#[derive(Clone, Default, Serialize)]
pub struct Fields(Map<String, Value>);

impl Fields {
    /// Leaves the field out if its flag was not given.
    pub fn with(mut self, name: &str, value: Option<impl Into<Value>>) -> Self {
        self.0.extend(value.map(|value| (name.to_owned(), value.into())));
        self
    }

    /// For a flag that can be repeated.
    pub fn with_list(self, name: &str, items: Vec<String>) -> Self {
        self.with(name, Some(items).filter(|items| !items.is_empty()))
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.get(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub fn require_a_change(self) -> Result<Self> {
        if self.0.is_empty() { Err(usage("give at least one field to change: see --help")) } else { Ok(self) }
    }
}

#[derive(Args)]
pub struct AnyField {
    /// Set any field of the admin API. VALUE is JSON, a duration such as 30d, or else text. Can be repeated
    #[arg(long, value_name = "FIELD=VALUE")]
    set: Vec<String>,
}

impl AnyField {
    pub fn add_to(&self, mut fields: Fields) -> Result<Fields> {
        for assignment in &self.set {
            let (name, text) = assignment.split_once('=').ok_or_else(|| usage("--set takes FIELD=VALUE"))?;
            let name = name.trim().to_lowercase().replace('-', "_");
            let mut value = match serde_json::from_str(text) {
                Ok(value) => value,
                Err(error) if text.starts_with(['[', '{']) => {
                    return Err(usage(format!("--set {name} is not valid JSON: {error}")));
                }
                Err(_) => Value::from(text),
            };
            read_duration(&name, &mut value).map_err(|cause| usage(format!("--set {cause}")))?;
            if let Some((_, flag)) = SECRET_FIELDS.iter().find(|(secret, _)| *secret == name && !value.is_null()) {
                return Err(usage(format!(
                    "{name} is not taken from an argument, where others can see it: use {flag}"
                )));
            }
            if fields.0.insert(name.clone(), value).is_some() {
                return Err(usage(format!("{name} is given twice")));
            }
        }
        Ok(fields)
    }
}

/// Turns `15m` into the seconds that the API takes, if the field is a length of time.
pub fn read_duration(name: &str, value: &mut Value) -> Result<(), String> {
    let is_duration = ["_ttl", "_seconds", "_margin"].iter().any(|ending| name.ends_with(ending));
    if let Some(text) = value.as_str().filter(|_| is_duration) {
        *value = duration::seconds(text).map_err(|advice| format!("{name}: {advice}"))?.into();
    }
    Ok(())
}
