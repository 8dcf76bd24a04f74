//! Lists that were typed with commas. A scope or a URI may hold one too, so not every comma separates.

use serde_json::Value;
use tokenwheel_admin::Fields;
use tokenwheel_core::commas::{split_names, split_uris};
use tokenwheel_core::scope::ScopeRules;

use super::ui::{Field, Kind, items};

/// Splits the scopes and URIs in `record`. What `current` lists already was meant as it is, and stays whole.
pub(super) fn split_lists(record: &mut Fields, fields: &[Field], current: &Value, defined: &ScopeRules) {
    let stored: Vec<&Value> = current.as_object().into_iter().flat_map(Fields::values).flat_map(items).collect();
    for field in fields.iter().filter(|field| matches!(field.kind, Kind::Scopes | Kind::Uris)) {
        let Some(list) = record.get_mut(field.name) else { continue };
        let Some(typed) = list.as_array().filter(|typed| typed.iter().all(Value::is_string)) else { continue };
        let pieces = typed.iter().filter_map(Value::as_str).flat_map(|item| match field.kind {
            _ if stored.iter().any(|stored| *stored == item) => vec![item],
            Kind::Uris => split_uris(item),
            _ if defined.get(item).is_some() => vec![item],
            _ => split_names(item),
        });
        *list = pieces.collect();
    }
}
