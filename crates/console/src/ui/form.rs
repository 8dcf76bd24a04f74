//! Forms. One list of fields both shows a record of the admin API and reads it back.

use serde::Serialize;
use serde_json::{Map, Value};
use tokenwheel_core::Invalid;
use tokenwheel_core::time::Timestamp;
use tokenwheel_service::http::Params;

use super::pairs;
use super::words::{api_name, duration, items, parse_duration, text};

/// What [`Kind::Others`] leaves out: these cannot change, or have a button of their own.
const NOT_SETTINGS: [&str; 9] = [
    "client_id",
    "created_at",
    "disabled",
    "kind",
    "name",
    "previous_secret_expires_at",
    "profile",
    "registration",
    "type",
];

#[derive(Default)]
pub(crate) struct Form {
    pub(crate) action: String,
    pub(crate) submit: String,
    /// Tells screen readers which of many like buttons this is.
    pub(crate) about: String,
    pub(crate) fields: Vec<Field>,
    pub(crate) hidden: Vec<(String, String)>,
    /// Sent with GET.
    pub(crate) is_search: bool,
    /// The fields and the button stand in a row.
    pub(crate) is_inline: bool,
    pub(crate) is_dangerous: bool,
    pub(crate) cancel: Option<String>,
    pub(crate) error: Option<String>,
}

pub(crate) struct Field {
    pub(crate) kind: Kind,
    pub(crate) name: &'static str,
    pub(crate) label: &'static str,
    pub(crate) hint: &'static str,
    pub(crate) is_required: bool,
    /// It has a row to itself.
    pub(crate) is_wide: bool,
    /// For [`Kind::Ticks`], one on each line.
    pub(crate) value: String,
    /// Values and their labels.
    pub(crate) options: Vec<(String, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Not a field: it starts a group of them.
    Heading,
    /// Likewise, and the group is closed until it is asked for, or the form fails.
    Fold,
    Text,
    /// Never sent back to the browser, like `Token`.
    Password,
    Token,
    Duration,
    Time,
    Select,
    Tick,
    Ticks,
    /// A list, separated by spaces.
    Scopes,
    /// A list, one on each line.
    Lines,
    Uris,
    /// An object, as `name = value` on each line.
    Pairs,
    /// A JSON object of the record's members that have no field.
    Others,
    /// A `data:` URL.
    Image,
}

impl Form {
    pub(crate) fn new(action: impl Into<String>, submit: &str, fields: Vec<Field>) -> Self {
        Self { action: action.into(), submit: submit.to_owned(), fields, ..Self::default() }
    }

    pub(crate) fn button(action: impl Into<String>, submit: &str) -> Self {
        Self::new(action, submit, Vec::new())
    }

    pub(crate) fn search(action: impl Into<String>, fields: Vec<Field>) -> Self {
        Self { is_search: true, ..Self::new(action, "Search", fields).inline() }
    }

    pub(crate) fn inline(self) -> Self {
        Self { is_inline: true, ..self }
    }

    pub(crate) fn dangerous(self) -> Self {
        Self { is_dangerous: true, ..self }
    }

    pub(crate) fn about(self, about: String) -> Self {
        Self { about, ..self }
    }

    pub(crate) fn with(mut self, name: &str, value: &str) -> Self {
        self.hidden.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Fills in each field from the member of that name in `record`, an answer of the admin API.
    pub(crate) fn showing(mut self, record: &Value) -> Self {
        let mut others = record.as_object().cloned().unwrap_or_default();
        others.retain(|name, _| {
            !NOT_SETTINGS.contains(&name.as_str()) && self.fields.iter().all(|field| field.name != name)
        });
        let others = Value::from(others);
        for field in &mut self.fields {
            let value = if field.kind == Kind::Others { &others } else { &record[field.name] };
            let joined = |separator: &str| items(value).iter().map(text).collect::<Vec<_>>().join(separator);
            field.set(match field.kind {
                Kind::Duration => value.as_u64().map(duration).unwrap_or_default(),
                Kind::Scopes => joined(" "),
                Kind::Lines | Kind::Uris | Kind::Ticks => joined("\n"),
                Kind::Pairs => value.as_object().map(pairs::write).unwrap_or_default(),
                Kind::Others => format!("{value:#}"),
                _ => text(value),
            });
        }
        self
    }

    /// Shows what was typed.
    pub(crate) fn keep(&mut self, params: &Params) {
        for field in self.fields.iter_mut().filter(|field| !matches!(field.kind, Kind::Password | Kind::Token)) {
            field.set(field.sent(params));
        }
    }

    /// The fields in groups, each with its [`Kind::Fold`] if it has one.
    pub(crate) fn sections(&self) -> Vec<(Option<&Field>, &[Field])> {
        let groups = self.fields.chunk_by(|_, next| !next.starts_group());
        groups
            .map(|group| match group {
                [fold, fields @ ..] if fold.kind == Kind::Fold => (Some(fold), fields),
                fields => (None, fields),
            })
            .collect()
    }

    pub(crate) fn tone(&self) -> &'static str {
        match (self.is_dangerous, self.fields.is_empty() || self.is_search) {
            (true, _) if self.cancel.is_some() => "destructive",
            (true, _) => "danger",
            (false, true) => "",
            (false, false) => "primary",
        }
    }
}

impl Field {
    pub(crate) fn new(kind: Kind, name: &'static str, label: &'static str) -> Self {
        Self {
            kind,
            name,
            label,
            hint: "",
            is_required: false,
            is_wide: false,
            value: String::new(),
            options: Vec::new(),
        }
    }

    pub(crate) fn heading(label: &'static str) -> Self {
        Self::new(Kind::Heading, "", label)
    }

    pub(crate) fn fold(label: &'static str, contents: &'static str) -> Self {
        Self::new(Kind::Fold, "", label).hint(contents)
    }

    pub(crate) fn tick(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::Tick, name, label)
    }

    pub(crate) fn text(name: &'static str, label: &'static str) -> Self {
        Self::new(Kind::Text, name, label)
    }

    pub(crate) fn select(name: &'static str, label: &'static str, options: &[(&str, &str)]) -> Self {
        let options = options.iter().map(|&(value, label)| (value.to_owned(), label.to_owned())).collect();
        Self { options, ..Self::new(Kind::Select, name, label) }
    }

    pub(crate) fn ticks(name: &'static str, label: &'static str, options: &[(&str, &str)]) -> Self {
        Self { kind: Kind::Ticks, ..Self::select(name, label, options) }
    }

    pub(crate) fn others() -> Self {
        Self::new(Kind::Others, "others", "Other settings")
            .wide()
            .hint("A JSON object, as the admin API takes it. A setting that is left out does not change.")
    }

    /// Adds an enum's variants, with their labels, to the options.
    pub(crate) fn offering(mut self, options: &[(impl Serialize, &str)]) -> Self {
        self.options.extend(options.iter().map(|(variant, label)| (api_name(variant), (*label).to_owned())));
        self
    }

    pub(crate) fn filled(self, value: String) -> Self {
        Self { value, ..self }
    }

    pub(crate) fn hint(self, hint: &'static str) -> Self {
        Self { hint, ..self }
    }

    pub(crate) fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub(crate) fn wide(self) -> Self {
        Self { is_wide: true, ..self }
    }

    fn starts_group(&self) -> bool {
        matches!(self.kind, Kind::Heading | Kind::Fold)
    }

    pub(crate) fn holds(&self, option: &str) -> bool {
        self.value.split('\n').any(|value| value == option)
    }

    pub(crate) fn input_type(&self) -> &'static str {
        match self.kind {
            Kind::Password => "password",
            Kind::Time => "datetime-local",
            _ => "text",
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.value.lines().count().clamp(3, 20)
    }

    pub(crate) fn read_all(fields: &[Self], params: &Params) -> Result<Map<String, Value>, Invalid> {
        let mut record = Map::new();
        for field in fields.iter().filter(|field| !field.starts_group()) {
            match field.read(params)? {
                Value::Object(others) if field.kind == Kind::Others => record.extend(others),
                value => record.extend([(field.name.to_owned(), value)]),
            }
        }
        Ok(record)
    }

    pub(crate) fn read(&self, params: &Params) -> Result<Value, Invalid> {
        self.parse(params).map_err(|cause| Invalid(format!("“{}” {cause}", self.label)))
    }

    fn parse(&self, params: &Params) -> Result<Value, String> {
        let sent = self.sent(params);
        let typed = if self.kind == Kind::Password { sent.as_str() } else { sent.trim() };
        Ok(match self.kind {
            _ if typed.is_empty() && self.is_required => return Err("is required".to_owned()),
            Kind::Tick => (typed == "true").into(),
            Kind::Scopes => typed.split_whitespace().collect(),
            Kind::Lines | Kind::Uris | Kind::Ticks => {
                typed.lines().map(str::trim).filter(|line| !line.is_empty()).collect()
            }
            Kind::Pairs | Kind::Others if typed.is_empty() => Map::new().into(),
            Kind::Pairs if !typed.starts_with('{') => pairs::read(typed)?.into(),
            Kind::Pairs | Kind::Others => serde_json::from_str::<Map<_, _>>(typed)
                .map_err(|error| format!("must be a JSON object: {error}"))?
                .into(),
            Kind::Time if !sent.is_empty() => {
                let time = typed.parse::<Timestamp>().or_else(|_| format!("{typed}Z").parse());
                time.map_err(|_| "must be a time such as 2026-01-31T09:30")?.to_string().into()
            }
            _ if typed.is_empty() => Value::Null,
            Kind::Duration => parse_duration(typed)
                .ok_or("must be a whole number of seconds, minutes, hours or days, such as 15 minutes")?
                .into(),
            _ => typed.into(),
        })
    }

    fn sent(&self, params: &Params) -> String {
        params.iter().filter(|(name, _)| *name == self.name).map(|(_, value)| value).collect::<Vec<_>>().join("\n")
    }

    /// A value that is not on offer is added, since a browser would otherwise send another one.
    fn set(&mut self, value: String) {
        if matches!(self.kind, Kind::Select | Kind::Ticks) {
            for chosen in value.lines() {
                if self.options.iter().all(|(option, _)| option != chosen) {
                    self.options.push((chosen.to_owned(), chosen.to_owned()));
                }
            }
        }
        self.value = value;
    }
}
