//! `/console`: activity over time for an operator, and their own apps for an owner.

use tokenwheel_admin::{ActivityQuery, ActivityStep, Paging, Period, SessionQuery};
use tokenwheel_service::metrics::Outcome;

use super::access::Console;
use super::answer::PageResult;
use super::ui::{Cell, Chart, Page, Panel, Part, Table, duration, grouped, time, with_query};
use super::{dashboard, guide, sessions};

/// Each with its name in the URL and its label.
const PERIODS: [(Period, &str, &str); 4] = [
    (Period::Hour, "hour", "Last hour"),
    (Period::Day, "day", "24 hours"),
    (Period::Week, "week", "7 days"),
    (Period::Month, "month", "30 days"),
];

/// The title, the meaning, the tone, and the outcomes that it sums.
const SERIES: [(&str, &str, &str, &[Outcome]); 6] = [
    ("Sign-ins", "Sessions that started", "info", &[Outcome::Login]),
    ("Refreshes", "Tokens that were renewed", "info", &[Outcome::Refresh]),
    ("App tokens", "For client credentials", "info", &[Outcome::ClientCredentials]),
    ("Recovered retries", "Logouts that did not happen", "good", &[Outcome::Retry, Outcome::LateRetry]),
    ("Reuse", "Replaced tokens that came back", "bad", &[Outcome::Reuse]),
    ("Errors", "Refused, reuse too, or unavailable", "warn", &[Outcome::Refused, Outcome::Unavailable]),
];
const HEADINGS: [&str; 7] = ["From", SERIES[0].0, SERIES[1].0, SERIES[2].0, SERIES[3].0, SERIES[4].0, SERIES[5].0];

pub(super) async fn show(console: Console) -> PageResult {
    if !console.is_operator {
        return dashboard::list(console).await;
    }
    if console.api.list_clients(Paging { cursor: None, limit: Some(1) }).await?.items.is_empty() {
        return Ok(guide::welcome());
    }
    let (period, _, label) =
        PERIODS.into_iter().find(|(_, name, _)| console.param("period") == Some(*name)).unwrap_or(PERIODS[1]);
    let activity = console.api.get_activity(ActivityQuery { period: Some(period) }).await?;
    let latest = console.api.list_sessions(SessionQuery { limit: Some(5), ..SessionQuery::default() }).await?;
    let latest = Part::Table(sessions::table(&console, &latest).await?);
    let tabs = PERIODS.map(|(_, name, label)| (label, with_query("/console", &[("period", name)])));
    Ok(Page::new("Overview")
        .lead(&format!("Token requests on all nodes. Each bar covers {}.", duration(activity.step_seconds)))
        .tabs(label, tabs.into())
        .with(charts(&activity.steps))
        .with(Panel::new("Latest sessions").link("All sessions", "/console/sessions").with(latest)))
}

fn charts(steps: &[ActivityStep]) -> Panel {
    let sum = |step: &ActivityStep, outcomes: &[Outcome]| -> u64 {
        outcomes.iter().map(|outcome| step.count(*outcome)).sum()
    };
    let to_the_minute = |step: &ActivityStep| time(step.starts_at).chars().take("2026-01-31 09:30".len()).collect();
    let times: Vec<String> = steps.iter().map(to_the_minute).collect();
    let charts = SERIES.map(|(title, meaning, tone, outcomes)| {
        let counts: Vec<_> = times.iter().zip(steps).map(|(time, step)| (time.as_str(), sum(step, outcomes))).collect();
        Chart::new(title, meaning, tone, &counts)
    });
    let mut table = Table::new(&HEADINGS, "");
    for step in steps.iter().rev() {
        let counts = SERIES.map(|(.., outcomes)| Cell::Text(grouped(sum(step, outcomes))));
        table.rows.push([Cell::time(step.starts_at)].into_iter().chain(counts).collect());
    }
    Panel::bare().with(Part::Charts(charts.into())).with(Part::Folded("Show the numbers", table))
}
