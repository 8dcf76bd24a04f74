//! `/console`: activity over time for an operator, and their own apps for an owner.

use serde_json::Value;

use super::access::Console;
use super::answer::Shown;
use super::ui::{Cell, Chart, Page, Panel, Part, Table, duration, grouped, items, time, with_query};
use super::{dashboard, guide, sessions};

const PERIODS: [(&str, &str); 4] =
    [("hour", "Last hour"), ("day", "24 hours"), ("week", "7 days"), ("month", "30 days")];

/// The title, the meaning, the tone, and the outcomes that it sums.
const SERIES: [(&str, &str, &str, &[&str]); 6] = [
    ("Logins", "Sessions that started", "info", &["login"]),
    ("Refreshes", "Tokens that were renewed", "info", &["refresh"]),
    ("App tokens", "For client credentials", "info", &["client_credentials"]),
    ("Recovered retries", "Logouts that did not happen", "good", &["retry"]),
    ("Reuse", "Replaced tokens that came back", "bad", &["reuse"]),
    ("Errors", "Refused, reuse too, or unavailable", "warn", &["refused", "unavailable"]),
];
const HEADINGS: [&str; 7] = ["From", SERIES[0].0, SERIES[1].0, SERIES[2].0, SERIES[3].0, SERIES[4].0, SERIES[5].0];

pub(super) async fn show(console: Console) -> Shown {
    if !console.is_operator {
        return dashboard::list(console).await;
    }
    if items(&console.api.get(&["clients"], &[("limit", "1")]).await?["items"]).is_empty() {
        return guide::show(console).await;
    }
    let (period, label) =
        PERIODS.into_iter().find(|(name, _)| console.param("period") == Some(*name)).unwrap_or(PERIODS[1]);
    let activity = console.api.get(&["activity"], &[("period", period)]).await?;
    let latest = console.api.get(&["sessions"], &[("limit", "5")]).await?;
    let latest = Part::Table(sessions::table(&console, &latest).await?);
    let tabs = PERIODS.map(|(name, label)| (label, with_query("/console", &[("period", name)])));
    Ok(Page::new("Overview")
        .lead(&format!("Token requests on all nodes. Each bar covers {}.", duration(&activity["step_seconds"])))
        .tabs(label, tabs.into())
        .with(charts(items(&activity["steps"])))
        .with(Panel::new("Latest sessions").link("All sessions", "/console/sessions").with(latest)))
}

fn charts(steps: &[Value]) -> Panel {
    let sum = |step: &Value, outcomes: &[&str]| -> u64 {
        outcomes.iter().filter_map(|outcome| step["requests"][*outcome].as_u64()).sum()
    };
    let to_the_minute = |step: &Value| time(&step["starts_at"]).chars().take("2026-01-31 09:30".len()).collect();
    let times: Vec<String> = steps.iter().map(to_the_minute).collect();
    let charts = SERIES.map(|(title, meaning, tone, outcomes)| {
        let counts: Vec<_> = times.iter().zip(steps).map(|(time, step)| (time.as_str(), sum(step, outcomes))).collect();
        Chart::new(title, meaning, tone, &counts)
    });
    let mut table = Table::new(&HEADINGS, "");
    for step in steps.iter().rev() {
        let counts = SERIES.map(|(.., outcomes)| Cell::Text(grouped(sum(step, outcomes))));
        table.rows.push([Cell::time(&step["starts_at"])].into_iter().chain(counts).collect());
    }
    Panel::bare().with(Part::Charts(charts.into())).with(Part::Folded("Show the numbers", table))
}
