//! The members of a JSON object that holds the list of rows.

use anyhow::{Result, ensure};

use super::Command;
use super::input::{Row, is_safe_to_show};
use super::status::{Switch, may_be_switch};

/// Refuses a member that may have been meant for every row, since none is read.
pub fn check(wrapper: &Row<'_>, command: &Command, is_column: impl Fn(&str) -> bool) -> Result<()> {
    for (name, value) in wrapper.fields.iter().filter(|(name, value)| !command.ignores(name) && !value.is_null()) {
        let is_for_rows = match Switch::named(name) {
            // The `status` of an API's answer.
            Some(Switch::Word) => may_be_switch(name, value),
            Some(switch) => switch.is_off(name, value, command.date_order) != Ok(false),
            None => is_column(name) || may_be_switch(name, value),
        };
        let name = if is_safe_to_show(name) { name.as_ref() } else { "a field" };
        ensure!(!is_for_rows, "{name} is beside the list, where it has no effect: move it into each row, or remove it");
    }
    Ok(())
}
