//! A list that is written as one piece of text. A scope, a URI or a group may hold a comma of its own.

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashSet};

use serde_json::Value;
use tokenwheel_core::commas::{split_names, split_uris};

use super::super::remarks::Remarks;
use crate::admin::api::Api;
use crate::admin::fields::Fields;

pub struct Lists<'a> {
    api: &'a Api,
    /// Asked for at the first comma.
    names: OnceCell<Result<Names, String>>,
}

/// Those that the server knows.
struct Names {
    scopes: HashSet<String>,
    groups: HashSet<String>,
}

impl<'a> Lists<'a> {
    pub fn new(api: &'a Api) -> Self {
        Self { api, names: OnceCell::new() }
    }

    /// A token's scope, with spaces between its names.
    pub fn scope(&self, text: String, remarks: &mut Remarks) -> Result<String, String> {
        match text.bytes().any(|byte| matches!(byte, b',' | b'{' | b'[')) {
            true => Ok(self.split("scope", text.trim(), remarks)?.join(" ")),
            false => Ok(text),
        }
    }

    pub fn split(&self, column: &str, text: &str, remarks: &mut Remarks) -> Result<Vec<String>, String> {
        let unclear = || format!(r#"{column} may be one name or several: write it as JSON, such as ["a", "b"]"#);
        let is_groups = column.ends_with("groups");
        let is_scopes = column.contains("scope") || column == "permissions";
        let is_uris = column.ends_with("_uris") || matches!(column, "audiences" | "serves");
        let is_known = |name: &str| -> Result<bool, String> {
            Ok(is_groups && self.names()?.groups.contains(name) || is_scopes && self.names()?.scopes.contains(name))
        };
        // A scope such as `{tenant}:read` only starts like a list.
        if text.starts_with('[') || text.starts_with('{') && text.ends_with('}') {
            return if is_known(text)? { Ok(vec![text.to_owned()]) } else { in_brackets(text).ok_or_else(unclear) };
        }
        // Split as other lists are, "Domain Admins" would make its user one of the "Admins".
        if is_groups && is_unclear_groups(text) {
            return if is_known(text)? { Ok(vec![text.to_owned()]) } else { Err(unclear()) };
        }
        let text = if column == "grant_types" { text.to_lowercase().replace([';', '|'], " ") } else { text.to_owned() };
        let (mut items, mut notes) = (Vec::new(), BTreeSet::new());
        for word in text.split_whitespace() {
            let (pieces, why_whole) = match word.contains([',', ';', '|']) {
                false => (vec![word], None),
                true if is_uris => (split_uris(word), Some("not every piece is an absolute URI")),
                true if word.contains([';', '|']) => (split_names(word), Some("; and | do not separate names")),
                true if is_known(word)? => (vec![word], Some("the server knows that name")),
                true => (split_names(word), None),
            };
            notes.extend(match pieces == [word] {
                true => why_whole.map(|why| format!("a word in {column} is taken as one value, because {why}")),
                false => {
                    Some(format!("{column} is split at more than spaces. Only the items of a JSON list never are"))
                }
            });
            items.extend(pieces.into_iter().map(str::to_owned));
        }
        notes.iter().for_each(|note| remarks.note(note));
        Ok(items)
    }

    fn names(&self) -> Result<&Names, String> {
        let ask = || -> anyhow::Result<Names> {
            let clients = self.api.list(&["clients"], &Fields::default(), None)?;
            let defined = self.api.list(&["scopes"], &Fields::default(), None)?;
            let listed = |field| clients.iter().filter_map(move |client| client[field].as_array()).flatten();
            let text = |name: &Value| name.as_str().map(str::to_owned);
            Ok(Names {
                scopes: listed("scopes").chain(defined.iter().map(|scope| &scope["name"])).filter_map(text).collect(),
                groups: listed("allowed_groups").filter_map(text).collect(),
            })
        };
        let names = self.names.get_or_init(|| ask().map_err(|error| error.to_string())).as_ref();
        names.map_err(|cause| {
            format!("the server's scopes and groups, which tell how to split a list, cannot be read: {cause}")
        })
    }
}

/// `=` is the mark of a directory's name for a group, such as `cn=staff,dc=example`.
fn is_unclear_groups(text: &str) -> bool {
    let has_space = text.contains(char::is_whitespace);
    text.contains([';', '|', '{'])
        || text.contains(',') && (has_space || text.contains('='))
        || has_space && text.contains(char::is_uppercase)
}

/// JSON, PostgreSQL's `{a,"b c"}` or Python's `['a', 'b']`.
pub fn in_brackets(text: &str) -> Option<Vec<String>> {
    if let Ok(items) = serde_json::from_str(text) {
        return Some(items);
    }
    let in_pair = |open, close| text.strip_prefix(open)?.strip_suffix(close);
    let (mut rest, mut items) = (in_pair('{', '}').or_else(|| in_pair('[', ']'))?.trim(), Vec::new());
    while !rest.is_empty() {
        let (item, after) = match rest.chars().next() {
            Some(quote @ ('"' | '\'')) => rest[1..].split_once(quote)?,
            _ => Some(rest.split_at(rest.find(',').unwrap_or(rest.len())))
                .filter(|(item, _)| !item.trim().contains(char::is_whitespace))?,
        };
        if item.contains('\\') {
            return None;
        }
        // What array_agg gives for an outer join with no match.
        items.extend((item != "NULL").then(|| item.trim().to_owned()));
        rest = if after.trim().is_empty() { "" } else { after.trim().strip_prefix(',')?.trim() };
    }
    Some(items)
}
