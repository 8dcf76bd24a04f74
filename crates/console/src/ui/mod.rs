//! The parts that pages are made of. They hold plain text, and only the templates make markup.

mod chart;
mod form;
mod pairs;
mod words;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokenwheel_admin::{Fields, List};
use tokenwheel_core::time::Timestamp;

pub(super) use self::chart::Chart;
pub(super) use self::form::{Field, Form, Kind};
pub(super) use self::words::{api_name, count, duration, grouped, items, text, time};

#[derive(Default)]
pub(super) struct Page {
    pub(super) title: String,
    pub(super) lead: String,
    pub(super) parent: Option<Link>,
    pub(super) badges: Vec<Cell>,
    /// The page's main action.
    pub(super) button: Option<Link>,
    /// Each with whether it is this page.
    pub(super) tabs: Vec<(Link, bool)>,
    pub(super) panels: Vec<Panel>,
    pub(super) is_narrow: bool,
}

#[derive(Default)]
pub(super) struct Panel {
    pub(super) title: String,
    pub(super) lead: String,
    pub(super) link: Option<Link>,
    /// Its parts have frames of their own.
    pub(super) is_bare: bool,
    pub(super) parts: Vec<Part>,
}

pub(super) enum Part {
    Text(String),
    Points(Vec<String>),
    Facts(Vec<(&'static str, Cell)>),
    Figures(Vec<(&'static str, String)>),
    Table(Table),
    /// A table that is closed until it is asked for.
    Folded(&'static str, Table),
    Form(Form),
    /// A form that few need, likewise.
    FoldedForm(&'static str, Form),
    Cards(Vec<Card>),
    /// What a button does, and the button.
    Action(&'static str, Form),
    /// A label, and a secret or a command to copy.
    Copy(String, String),
    Onward(Link),
    Charts(Vec<Chart>),
    Verdict(TimelineItem),
    Timeline(Vec<TimelineItem>),
}

/// One of a few ways to go on.
pub(super) struct Card {
    pub(super) link: Link,
    pub(super) icon: &'static str,
    pub(super) description: &'static str,
}

pub(super) struct Table {
    pub(super) headings: &'static [&'static str],
    pub(super) rows: Vec<Vec<Cell>>,
    pub(super) if_empty: &'static str,
    pub(super) pager: Vec<Link>,
}

pub(super) enum Cell {
    Text(String),
    Code(String),
    /// RFC 3339, and as it is shown.
    Time(String, String),
    /// With an id to show under it.
    Link(Link, String),
    /// The tone and the text.
    Badge(&'static str, String),
    /// Text, and a badge's tone and text after it.
    Marked(String, &'static str, &'static str),
    /// Text, and a detail to show under it.
    Detailed(String, String),
    Chips(Vec<String>),
    Pairs(Vec<(String, String)>),
    Button(Form),
    /// In place of a button that this row does not have.
    Empty,
}

pub(super) struct Link {
    pub(super) text: String,
    pub(super) route: String,
}

/// How a kind of event looks. Each differs in words and shape, not in colour alone.
#[derive(Clone, Copy)]
pub(super) struct EventStyle {
    pub(super) label: &'static str,
    pub(super) tone: &'static str,
    pub(super) icon: &'static str,
}

pub(super) struct TimelineItem {
    pub(super) style: EventStyle,
    pub(super) sentence: String,
    pub(super) note: String,
}

impl Page {
    pub(super) fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    pub(super) fn lead(self, lead: &str) -> Self {
        Self { lead: lead.to_owned(), ..self }
    }

    pub(super) fn under(self, text: &str, route: &str) -> Self {
        Self { parent: Some(Link::new(text, route)), ..self }
    }

    pub(super) fn button(self, text: &str, route: impl Into<String>) -> Self {
        Self { button: Some(Link::new(text, route)), ..self }
    }

    pub(super) fn tabs(self, current: &str, tabs: Vec<(&str, String)>) -> Self {
        Self { tabs: tabs.into_iter().map(|(text, route)| (Link::new(text, route), text == current)).collect(), ..self }
    }

    pub(super) fn narrow(self) -> Self {
        Self { is_narrow: true, ..self }
    }

    pub(super) fn badge(mut self, badge: Cell) -> Self {
        self.badges.push(badge);
        self
    }

    pub(super) fn with(mut self, panel: Panel) -> Self {
        self.panels.push(panel);
        self
    }
}

impl Panel {
    pub(super) fn new(title: &str) -> Self {
        Self { title: title.to_owned(), ..Self::default() }
    }

    pub(super) fn plain() -> Self {
        Self::default()
    }

    pub(super) fn bare() -> Self {
        Self { is_bare: true, ..Self::default() }
    }

    pub(super) fn lead(self, lead: impl Into<String>) -> Self {
        Self { lead: lead.into(), ..self }
    }

    pub(super) fn link(self, text: &str, route: impl Into<String>) -> Self {
        Self { link: Some(Link::new(text, route)), ..self }
    }

    pub(super) fn with(mut self, part: impl Into<Part>) -> Self {
        self.parts.push(part.into());
        self
    }
}

impl From<Form> for Part {
    fn from(form: Form) -> Self {
        Self::Form(form)
    }
}

impl Table {
    pub(super) fn new(headings: &'static [&'static str], if_empty: &'static str) -> Self {
        Self { headings, rows: Vec::new(), if_empty, pager: Vec::new() }
    }

    pub(super) fn of<T>(mut self, list: &List<T>, row: impl Fn(&T) -> Vec<Cell>) -> Self {
        self.rows.extend(list.items.iter().map(row));
        self
    }
}

impl Cell {
    /// A dash stands for empty text.
    pub(super) fn text(text: &str) -> Self {
        Self::Text(if text.is_empty() { "—" } else { text }.to_owned())
    }

    pub(super) fn optional(text: Option<&str>) -> Self {
        Self::text(text.unwrap_or_default())
    }

    pub(super) fn code(code: &str) -> Self {
        Self::Code(code.to_owned())
    }

    pub(super) fn time(at: Timestamp) -> Self {
        Self::Time(at.to_string(), time(at))
    }

    pub(super) fn chips(chips: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let chips: Vec<String> = chips.into_iter().map(Into::into).collect();
        if chips.is_empty() { Self::text("") } else { Self::Chips(chips) }
    }

    pub(super) fn pairs(pairs: Vec<(String, String)>) -> Self {
        if pairs.is_empty() { Self::text("") } else { Self::Pairs(pairs) }
    }

    pub(super) fn json_object(members: &Fields) -> Self {
        Self::pairs(members.iter().map(|(name, value)| (name.clone(), text(value))).collect())
    }

    pub(super) fn status(is_disabled: bool) -> Self {
        if is_disabled { Self::badge("warn", "Disabled") } else { Self::badge("good", "Enabled") }
    }

    pub(super) fn badge(tone: &'static str, text: impl Into<String>) -> Self {
        Self::Badge(tone, text.into())
    }

    pub(super) fn link(text: impl Into<String>, route: String) -> Self {
        Self::Link(Link::new(text, route), String::new())
    }

    /// A link to `/console/{area}/{id}`, under the name if there is one.
    pub(super) fn record(area: &str, id: &str, name: Option<&str>) -> Self {
        match name.filter(|name| *name != id) {
            Some(name) => Self::Link(Link::new(name, route(&[area, id])), id.to_owned()),
            None => Self::link(id, route(&[area, id])),
        }
    }
}

impl Link {
    pub(super) fn new(text: impl Into<String>, route: impl Into<String>) -> Self {
        Self { text: text.into(), route: route.into() }
    }
}

/// A route under `/console`. Each segment is encoded whole, so an id cannot lead elsewhere.
pub(super) fn route(segments: &[&str]) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    let encoded = segments.iter().map(|segment| format!("/{}", utf8_percent_encode(segment, RESERVED)));
    format!("/console{}", encoded.collect::<String>())
}

pub(super) fn with_query(route: &str, query: &[(&str, &str)]) -> String {
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(query).finish().as_str() {
        "" => route.to_owned(),
        query => format!("{route}?{query}"),
    }
}

/// A stroked path on a grid of 20 by 20.
pub(super) fn icon(name: &str) -> &'static str {
    match name {
        "alert" => "M10 3l8 14H2zM10 8.5v3.5M10 14.5v.01",
        "apps" => "M3 3h5.5v5.5H3zM11.5 3H17v5.5h-5.5zM3 11.5h5.5V17H3zM11.5 11.5H17V17h-5.5z",
        "browser" => "M2.5 4h15v12h-15zM2.5 7.5h15M5 5.75h.01M7.25 5.75h.01",
        "chart" => "M3 3v14h14M7 13.5V10M11 13.5V5.5M15 13.5V8",
        "check" => "M4 10.5l4 4 8-9",
        "clock" => "M10 2.5a7.5 7.5 0 100 15 7.5 7.5 0 000-15zM10 6v4l3 2",
        "enter" => "M12 3h5v14h-5M3 10h9M9 6.5l3.5 3.5L9 13.5",
        "hourglass" => "M5 3h10M5 17h10M6 3c0 5 8 9 8 14M14 3c0 5-8 9-8 14",
        "key" => "M6.5 10a3.5 3.5 0 100 7 3.5 3.5 0 000-7zM9 11l8-8M14 6l2.5 2.5",
        "leave" => "M8 3H3v14h5M8 10h9M14 6.5l3.5 3.5-3.5 3.5",
        "list" => "M7 5h10M7 10h10M7 15h10M3 5h.01M3 10h.01M3 15h.01",
        "phone" => "M6 2.5h8v15H6zM9 15h2",
        "retry" => "M16.5 11a6.6 6.6 0 11-1.7-5.5L17 8M17 3.5V8h-4.5",
        "server" => "M3 3.5h14V9H3zM3 11h14v5.5H3zM6 6.25h.01M6 13.75h.01",
        "shield" => "M10 2.5l6.5 2.25V10c0 3.5-2.5 6-6.5 7.5C6 16 3.5 13.5 3.5 10V4.75zM7.25 10l2 2 3.5-4",
        "sliders" => "M3 6h14M3 14h14M7 3.5v5M13 11.5v5",
        "stop" => "M10 2.5a7.5 7.5 0 100 15 7.5 7.5 0 000-15zM4.7 4.7l10.6 10.6",
        "tag" => "M3 3h7l7.5 7.5-7 7L3 10zM7 7h.01",
        "terminal" => "M2.5 4h15v12h-15zM6 8l2.5 2L6 12M10.5 12.5H14",
        "tv" => "M2.5 4h15v9.5h-15zM7 16.5h6",
        "user" => "M10 3a3.25 3.25 0 100 6.5A3.25 3.25 0 0010 3zM3.5 17c.5-6 12.5-6 13 0",
        _ => "M10 10h.01",
    }
}
