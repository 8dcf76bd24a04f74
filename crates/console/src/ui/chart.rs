//! A bar chart, drawn in SVG on a grid 100 high with a column of 10 for each bar.

use super::words::grouped;

pub(crate) struct Chart {
    pub(crate) title: &'static str,
    pub(crate) meaning: &'static str,
    pub(crate) tone: &'static str,
    pub(crate) total: String,
    pub(crate) peak: String,
    pub(crate) starts: String,
    pub(crate) bars: Vec<Bar>,
}

pub(crate) struct Bar {
    pub(crate) height: u64,
    pub(crate) label: String,
}

impl Chart {
    /// `steps` are the times and the counts, oldest first.
    pub(crate) fn new(title: &'static str, meaning: &'static str, tone: &'static str, steps: &[(&str, u64)]) -> Self {
        let peak = steps.iter().map(|(_, count)| *count).max().unwrap_or(0);
        let bar = |&(time, count): &(&str, u64)| Bar {
            // One among a million must still show.
            height: if count == 0 { 0 } else { (count.saturating_mul(100) / peak).max(3) },
            label: format!("{time}: {}", grouped(count)),
        };
        Self {
            title,
            meaning,
            tone,
            total: grouped(steps.iter().map(|(_, count)| count).sum()),
            peak: grouped(peak),
            starts: steps.first().map(|(time, _)| (*time).to_owned()).unwrap_or_default(),
            bars: steps.iter().map(bar).collect(),
        }
    }
}
