//! An object as `name = value` on each line. Whatever [`write`] gives, the form reads back unchanged.

use serde_json::{Map, Value};

pub(super) fn read(typed: &str) -> Result<Map<String, Value>, String> {
    let mut members = Map::new();
    for line in typed.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (name, value) = read_line(line)?;
        if members.insert(name.to_owned(), value).is_some() {
            return Err(format!("gives “{name}” twice"));
        }
    }
    Ok(members)
}

fn read_line(line: &str) -> Result<(&str, Value), String> {
    // The spaced sign comes first, since a name can hold the other: an LDAP group's does.
    let (name, value) = line
        .split_once(" = ")
        .or_else(|| line.split_once('='))
        .map(|(name, value)| (name.trim(), value.trim()))
        .filter(|(name, _)| !name.is_empty())
        .ok_or_else(|| format!("needs name = value on each line, and “{line}” is not that"))?;
    let parsed = serde_json::from_str::<Value>(value);
    if value.starts_with(['"', '[', '{']) {
        return Ok((
            name,
            parsed.map_err(|error| format!("has a value for “{name}” that starts as JSON and is not: {error}"))?,
        ));
    }
    // A number that would lose a digit, such as 1.10, stays text.
    let exact = parsed.ok().filter(|parsed| serde_json::to_string(parsed).is_ok_and(|written| written == value));
    Ok((name, exact.unwrap_or_else(|| value.into())))
}

/// A JSON object, if some name would not survive on a line.
pub(super) fn write(members: &Map<String, Value>) -> String {
    let line = |(name, value): (&String, &Value)| {
        let bare = value.as_str().map(|text| format!("{name} = {text}"));
        bare.into_iter().chain([format!("{name} = {value}")]).find(|line| {
            !line.contains(char::is_control)
                && !line.starts_with('{')
                && read_line(line.trim()).is_ok_and(|read| read.0 == name && read.1 == *value)
        })
    };
    let lines: Option<Vec<String>> = members.iter().map(line).collect();
    lines.map_or_else(|| format!("{:#}", Value::from(members.clone())), |lines| lines.join("\n"))
}
