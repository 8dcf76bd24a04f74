//! The columns by which other systems switch off an account, an app or a token.

use serde_json::Value;
use tokenwheel_server::{Clock, SystemClock};

use super::dates::{DateOrder, is_time, parse_expiry};
use super::input::key_of;

const OFF: &str = "disabled blocked banned suspended locked deleted softdeleted removed revoked inactive deactivated \
    archived expired invalid invalidated consumed used";
const ON: &str = "enabled active activated valid";
/// Parts of names, for those that are not known.
const STEMS: &str = "disab bann suspen delet lock revok revoc active deactiv enabl expir";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Switch {
    /// Such as `blocked` or `deleted_at`: true, or the time when it happened.
    Off,
    /// Such as `is_active`.
    On,
    /// Such as `banned_until`.
    OffUntil,
    /// `status`.
    Word,
}

impl Switch {
    pub fn named(name: &str) -> Option<Self> {
        let key = key_of(name);
        let key = ["is", "account"].iter().fold(key.as_str(), |key, prefix| key.strip_prefix(prefix).unwrap_or(key));
        let is_off_with = |ending: &str| key.strip_suffix(ending).is_some_and(|word| is_in(OFF, word));
        match key {
            "status" => Some(Self::Word),
            _ if is_in(ON, key) => Some(Self::On),
            _ if ["", "at", "on", "date"].into_iter().any(is_off_with) => Some(Self::Off),
            _ => is_off_with("until").then_some(Self::OffUntil),
        }
    }

    pub fn is_off(self, name: &str, value: &Value, order: Option<DateOrder>) -> Result<bool, String> {
        let text = as_text(value);
        match (self, boolean(value)) {
            (Self::On, is_on) => is_on.map(|is_on| !is_on).ok_or_else(|| format!("{name} must be true or false")),
            (Self::Word, _) if is_in(ON, &text.to_lowercase()) => Ok(false),
            (Self::Word, _) if is_in(OFF, &text.to_lowercase()) => Ok(true),
            (Self::Word, _) => Err(format!(
                "{name} is not a word such as active or disabled: correct it, or add --ignore-column {name}"
            )),
            _ if is_unset(&text) => Ok(false),
            // `revoked_at` may be planned for later, but nothing here would carry that out.
            (Self::Off, is_off) => is_off
                .or_else(|| is_time(&text).then_some(true))
                .ok_or_else(|| format!("{name} must be true or false, or a time")),
            (Self::OffUntil, _) => Ok(parse_expiry(name, &text, order)?.is_none_or(|end| end > SystemClock.now())),
        }
    }
}

/// Whether a field that is not known could be a switch all the same.
pub fn may_be_switch(name: &str, value: &Value) -> bool {
    let key = key_of(name);
    let is_named_so = !key.starts_with("last") && STEMS.split(' ').any(|stem| key.contains(stem));
    is_named_so || is_in(OFF, &as_text(value).to_lowercase())
}

pub fn boolean(value: &Value) -> Option<bool> {
    match as_text(value).to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" | "1.0" => Some(true),
        "false" | "f" | "no" | "n" | "0" | "0.0" => Some(false),
        _ => None,
    }
}

/// MySQL and Go write a time that was never set as their year zero.
pub fn is_unset(text: &str) -> bool {
    is_in("null none nil nan nat 0", &text.to_lowercase())
        || text.is_empty()
        || text.starts_with("0000-00-00")
        || text.starts_with("0001-01-01")
}

fn as_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned())
}

fn is_in(words: &str, word: &str) -> bool {
    words.split(' ').any(|listed| listed == word)
}
