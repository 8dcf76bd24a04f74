//! Lengths of time as people write them: `900`, `15m`, `1h30m` or `30d`.

use std::ops::RangeInclusive;

use jiff::{Span, SpanRelativeTo};

const ADVICE: &str = "give a whole number of seconds, or a duration such as 90s, 15m, 12h, 30d or 2w";

/// Months and years are refused, since they have no fixed length.
pub fn seconds(text: &str) -> Result<u32, &'static str> {
    let with_units = || {
        // Some programs read `1M` as a month, and `1:30` is hours or minutes.
        let span: Span = text.trim().parse().ok().filter(|_| !text.contains(['M', ':']))?;
        let length = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
        u32::try_from(length.as_secs()).ok().filter(|_| length.subsec_nanos() == 0)
    };
    text.parse().ok().or_else(with_units).ok_or(ADVICE)
}

/// A flag's parser, for seconds in `range`.
pub fn within(range: RangeInclusive<u64>) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| match u64::from(seconds(text)?) {
        seconds if range.contains(&seconds) => Ok(seconds),
        _ => Err(format!("it must be from {} to {} seconds", range.start(), range.end())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_and_nothing_is_guessed() {
        let good = [("0", 0), ("+900", 900), ("90s", 90), ("15m", 900), ("15 min", 900), ("1h30m", 5400)];
        for (text, expected) in good.into_iter().chain([("1.5h", 5400), ("30d", 2_592_000), ("2 weeks", 1_209_600)]) {
            assert_eq!(seconds(text), Ok(expected), "{text}");
        }
        for text in ["", "m", "-5", "-5m", "5m ago", "1M", "1mo", "1y", "1.5", "500ms", "1h30", "0:15:00", "50000d"] {
            assert_eq!(seconds(text), Err(ADVICE), "{text}");
        }
    }
}
