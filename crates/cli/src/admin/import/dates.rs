//! Expiry times as databases and spreadsheets write them.

use jiff::civil::DateTime;
use jiff::fmt::rfc2822;
use jiff::tz::Offset;
use tokenwheel_core::time::Timestamp;

/// Those in which the day and the month cannot be confused.
const DATE_FORMATS: [&str; 8] =
    ["%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"];
const TIME_FORMATS: [&str; 5] = ["", " %H:%M:%S", " %H:%M", " %I:%M:%S %p", " %I:%M %p"];
/// Anything before 1973 is a misreading or stands for "never". Skipping it as expired would log its user out.
const EARLIEST_SECONDS: i64 = 100_000_000;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum DateOrder {
    /// 01/02/2030 is 1 February
    DayFirst,
    /// 01/02/2030 is 2 January
    MonthFirst,
}

/// `None` means never. A time with no zone is in UTC.
pub fn parse_expiry(column: &str, text: &str, order: Option<DateOrder>) -> Result<Option<Timestamp>, String> {
    if text.starts_with("9999-") || ["infinity", "never", "null"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let value = || if looks_like_a_date(text) { format!(" '{text}'") } else { String::new() };
    let time = match from_number(text).or_else(|| from_text(text)) {
        Some(time) => Some(time),
        None => match (order, in_order(text, "%d/%m/%Y"), in_order(text, "%m/%d/%Y")) {
            (Some(DateOrder::DayFirst), time, _) | (Some(DateOrder::MonthFirst), _, time) => time,
            (None, Some(one), Some(other)) if one != other => {
                return Err(format!("{column}{} is ambiguous: add --date-order day-first or month-first", value()));
            }
            (None, one, other) => one.or(other),
        },
    };
    match time.filter(|time| time.as_second() >= EARLIEST_SECONDS) {
        Some(time) => Ok(Some(Timestamp::from_millis(time.as_millisecond()))),
        None => Err(format!(
            "{column}{} is ambiguous or not a time: write it like 2026-01-31T09:30:00Z, or leave it empty for never",
            value()
        )),
    }
}

/// Whether it is a date in either order, for a column in which the exact day does not matter.
pub fn is_time(text: &str) -> bool {
    [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(|order| parse_expiry("", text, Some(order)).is_ok())
}

fn in_order(text: &str, format: &str) -> Option<jiff::Timestamp> {
    let text = text.trim_end_matches("UTC").trim_end().replacen(['.', '-'], "/", 2);
    let mut times = TIME_FORMATS.iter().filter_map(|time| DateTime::strptime(format!("{format}{time}"), &text).ok());
    Offset::UTC.to_timestamp(times.find(|time| time.year() >= 1000)?).ok()
}

/// Unix seconds or milliseconds. Their lengths differ for any time from 1973 to 2286.
fn from_number(text: &str) -> Option<jiff::Timestamp> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let number = whole.parse().ok().filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit()))?;
    match whole.len() {
        9 | 10 => jiff::Timestamp::from_second(number).ok(),
        13 => jiff::Timestamp::from_millisecond(number).ok(),
        _ => None,
    }
}

fn from_text(text: &str) -> Option<jiff::Timestamp> {
    let exact = text.parse().ok().or_else(|| rfc2822::parse(text).ok().map(|time| time.timestamp()));
    exact.or_else(|| {
        let text = text.trim_end_matches("UTC").trim_end_matches("GMT").trim_end();
        text.replace(" +", "+").replace(" -", "-").parse().ok().or_else(|| Offset::UTC.to_timestamp(civil(text)?).ok())
    })
}

fn civil(text: &str) -> Option<DateTime> {
    // A zone's name in brackets would be parsed, and then ignored.
    let iso = text.parse().ok().filter(|_| !text.contains('['));
    iso.or_else(|| {
        let mut formats = DATE_FORMATS.iter().flat_map(|date| TIME_FORMATS.map(|time| format!("{date}{time}")));
        formats.find_map(|format| DateTime::strptime(format, text).ok().filter(|time| time.year() >= 1000))
    })
}

/// Anything else may be a secret from another column.
fn looks_like_a_date(text: &str) -> bool {
    let only_date_signs = text.chars().all(|c| c.is_ascii_digit() || "/.-:,+ APMTZ".contains(c));
    only_date_signs && text.len() <= 30 && text.split(|c: char| !c.is_ascii_digit()).all(|digits| digits.len() <= 5)
}
