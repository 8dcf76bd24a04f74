//! The admin API's values as people read and type them.

use serde::Serialize;
use serde_json::{Value, json};
use tokenwheel_core::time::Timestamp;

const UNITS: [(&str, u64); 4] = [("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)];

/// An enum's variant, as the admin API spells it.
pub(crate) fn api_name(variant: &impl Serialize) -> String {
    text(&json!(variant))
}

/// Free-form JSON, such as an attribute.
pub(crate) fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// To the second, in UTC.
pub(crate) fn time(at: Timestamp) -> String {
    at.to_string().chars().take("2026-01-31T09:30:00".len()).collect::<String>().replace('T', " ")
}

/// With commas between the thousands.
pub(crate) fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Seconds in the largest unit that loses nothing.
pub(crate) fn duration(seconds: impl Into<u64>) -> String {
    let seconds = seconds.into();
    let fitting = UNITS.into_iter().find(|(_, size)| seconds >= *size && seconds % size == 0);
    let (unit, size) = fitting.unwrap_or(("second", 1));
    format!("{} {unit}{}", seconds / size, if seconds == size { "" } else { "s" })
}

/// A whole number and any start of a unit's name. With no unit, seconds.
pub(super) fn parse_duration(text: &str) -> Option<u32> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let number: u64 = text.strip_suffix(unit)?.parse().ok()?;
    let unit = unit.trim().to_lowercase();
    let (_, size) = UNITS.into_iter().rev().find(|(name, _)| format!("{name}s").starts_with(&unit))?;
    number.checked_mul(size)?.try_into().ok()
}
