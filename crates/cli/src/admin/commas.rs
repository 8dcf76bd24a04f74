//! Reads `a,b` in a flag that can be repeated. A scope, a URI or a group may hold a comma of its own, so a note
//! always says which way it was taken.

use anyhow::Result;
use serde_json::Value;
use tokenwheel_core::commas::{split_names, split_uris};

use super::api::{Api, if_found};
use super::fields::Fields;
use crate::failure::usage;
use crate::terminal::{escape, note};

/// One flag may also hold several that are separated by spaces, as on the wire. `None` if no flag was given.
pub fn scopes(api: &Api, flags: &[String]) -> Option<Vec<String>> {
    let is_scope = |name: &str| -> Result<bool> {
        Ok(a_client_lists(api, "scopes", name)? || if_found(api.get(&["scopes", name]))?.is_some())
    };
    split_words(flags, |name| match is_scope(name) {
        Ok(false) => None,
        Ok(true) => Some("a scope has that name. Separate several with spaces"),
        Err(_) => Some("the server's scopes could not be read. Separate several with spaces"),
    })
}

/// For names that this server has no list of.
pub fn words(flags: &[String]) -> Option<Vec<String>> {
    split_words(flags, |_| None)
}

pub fn names(flags: &[String]) -> Vec<String> {
    split(flags.iter().map(String::as_str), |_| None)
}

pub fn uris(flags: &[String]) -> Vec<String> {
    let why_whole = "not every piece is an absolute URI. Repeat the flag to give several";
    flags.iter().flat_map(|flag| noted(flag, split_uris(flag), why_whole)).collect()
}

/// `held` is the list of groups that the user is in so far.
pub fn groups(api: &Api, flags: &[String], held: &Value) -> Result<Vec<String>> {
    let is_group = |name: &str| lists(held, name) || a_client_lists(api, "allowed_groups", name).unwrap_or_default();
    // A wrong guess at "Sales, Europe" would put the user in the group Sales.
    if let Some(name) = flags.iter().find(|name| name.contains(", ") && !name.contains('=') && !is_group(name)) {
        return Err(usage(format!(
            "--group {name:?} could be one group or several: repeat --group, or give --set 'groups=[{name:?}]'"
        )));
    }
    Ok(split(flags.iter().map(String::as_str), |name| match name.contains('=') {
        true => Some("it looks like a directory's name for a group"),
        false => is_group(name).then_some("a group has that name"),
    }))
}

fn split_words(flags: &[String], why_whole: impl Fn(&str) -> Option<&'static str>) -> Option<Vec<String>> {
    (!flags.is_empty()).then(|| split(flags.iter().flat_map(|flag| flag.split_whitespace()), why_whole))
}

fn split<'a>(values: impl Iterator<Item = &'a str>, why_whole: impl Fn(&str) -> Option<&'static str>) -> Vec<String> {
    let read = |value: &'a str| match value.contains(',').then(|| why_whole(value)).flatten() {
        Some(why) => noted(value, vec![value], why),
        None => noted(value, split_names(value), "it holds ; or | too. Repeat the flag to give several"),
    };
    values.flat_map(read).collect()
}

fn noted(value: &str, items: Vec<&str>, why_whole: &str) -> Vec<String> {
    let is_whole = items == [value];
    if !is_whole || value.contains(',') {
        let how = if is_whole { format!("one value, because {why_whole}") } else { format!("the list {items:?}") };
        note(&escape(&format!("Note: {value:?} is taken as {how}.")));
    }
    items.into_iter().map(str::to_owned).collect()
}

fn a_client_lists(api: &Api, field: &str, name: &str) -> Result<bool> {
    Ok(api.list(&["clients"], &Fields::default(), None)?.iter().any(|client| lists(&client[field], name)))
}

pub fn lists(list: &Value, name: &str) -> bool {
    list.as_array().is_some_and(|list| list.iter().any(|item| item == name))
}
