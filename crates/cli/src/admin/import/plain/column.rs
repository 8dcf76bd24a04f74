//! A value in its column's type.

use serde_json::Value;

use super::super::input::key_of;
use super::super::kind::is_placeholder;
use super::super::remarks::Remarks;
use super::super::status::boolean;
use super::lists::Lists;

/// Those whose value is one of a few words, all in lower case.
const CHOICES: &str = "type kind profile registration consent rotation on_reuse on_permission_change \
    access_token_format redirect_uri_at_exchange";
const ALGORITHMS: [&str; 3] = ["ES256", "RS256", "EdDSA"];

pub struct Column {
    pub name: String,
    pub key: String,
    /// A value of the column's type.
    example: Value,
    is_choice: bool,
}

impl Column {
    pub fn new(name: String, example: Value) -> Self {
        Self { key: key_of(&name), is_choice: CHOICES.split(' ').any(|choice| choice == name), name, example }
    }

    /// `None` if it is empty.
    pub fn read(
        &self,
        value: Value,
        is_csv: bool,
        lists: &Lists<'_>,
        remarks: &mut Remarks,
    ) -> Result<Option<Value>, String> {
        let name = self.name.as_str();
        Ok(Some(match (value, &self.example) {
            // For a lifetime, null means no limit.
            (Value::Null, _) if !name.ends_with("_ttl") => return Ok(None),
            (Value::String(text), _) if text.trim().is_empty() => return Ok(None),
            (value, Value::Bool(_)) => boolean(&value).ok_or_else(|| format!("{name} must be true or false"))?.into(),
            (Value::String(text), _) if name == "scope" => lists.scope(text, remarks)?.into(),
            (Value::String(text), Value::Array(_)) => lists.split(name, text.trim(), remarks)?.into(),
            (Value::String(text), _) if self.is_choice && text != "null" => {
                text.trim().to_lowercase().replace([' ', '_'], "-").into()
            }
            (Value::String(text), _) if name.ends_with("_alg") => {
                let known = ALGORITHMS.into_iter().find(|known| known.eq_ignore_ascii_case(text.trim()));
                known.unwrap_or(&text).into()
            }
            (Value::String(text), Value::String(_)) => {
                if is_csv {
                    check_id(name, &text)?;
                    // Some exports put one before all text, but names such as 't Hooft have their own.
                    if text.starts_with('\'') {
                        remarks.note(&format!("the apostrophe that {name} starts with is taken as part of it"));
                    }
                }
                if text.trim().len() == text.len() { text.into() } else { text.trim().into() }
            }
            (Value::String(text), example)
                if (example.is_number() || name.ends_with("_ttl")) && text.trim() != "null" =>
            {
                let seconds = whole_number(text.trim()).or_else(|| text.trim().parse().ok());
                seconds
                    .ok_or_else(|| format!("{name} must be a whole number of seconds, in digits with no separator"))?
                    .into()
            }
            (Value::String(text), _) => serde_json::from_str(&text).unwrap_or_else(|_| text.trim().into()),
            (Value::Number(number), Value::String(_)) if !number.is_f64() || name == "expires_at" => {
                number.to_string().into()
            }
            (Value::Array(names), _) if name == "scope" => {
                let names: Option<Vec<&str>> = names.iter().map(Value::as_str).collect();
                names.ok_or("scope must be text, or a list of names")?.join(" ").into()
            }
            (_, Value::String(_)) => return Err(format!("{name} must be text")),
            (Value::Number(number), _) => whole_number(&number.to_string()).map_or(number.into(), Value::from),
            (value, _) => value,
        }))
    }
}

/// A user's id that an export has changed would silently give their tokens to somebody else.
pub fn check_id(column: &str, cell: &str) -> Result<(), String> {
    let fault = match column {
        "subject" | "id" if is_placeholder(cell) => "a placeholder",
        "subject" | "id" if whole_number(cell).is_some() => "a number to which an export has added .0",
        "subject" | "id" | "client_id" if cell.starts_with('\'') => "text before which an export has put an apostrophe",
        _ => return Ok(()),
    };
    Err(format!("{column} looks like {fault}: correct it, or use JSON if that really is the value"))
}

/// As data frames write an integer in a column that has gaps. `3.000` could be three thousand.
fn whole_number(text: &str) -> Option<u64> {
    text.strip_suffix(".0").or_else(|| text.strip_suffix(".00"))?.parse().ok()
}
