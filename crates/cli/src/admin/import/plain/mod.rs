//! Files whose columns are our own fields.

mod column;
mod lists;
mod users;

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use self::column::Column;
pub use self::column::check_id;
use self::lists::Lists;
pub use self::lists::in_brackets;
use super::input::{Reader, Row, is_safe_to_show, key_of};
use super::intake::Intake;
use super::kind::{Kind, Record};
use super::place::Place;
use super::status::Switch;
use super::{Command, wrapper};
use crate::admin::api::Api;

/// Columns that tables often have, and that cannot bear on access.
const HARMLESS: &str = "created createdat createdon updated updatedat updatedon modified modifiedat lastlogin \
    lastloginat lastused lastusedat lastseen issuedat note notes comment comments remark remarks description";
const OTHER_NAMES: [(&str, &str); 4] =
    [("firstname", "givenname"), ("lastname", "familyname"), ("fullname", "name"), ("emailaddress", "email")];
const MOST_NAMES_CACHED: usize = 1000;

pub struct Plain<'a, 'b> {
    command: &'a Command,
    intake: &'a mut Intake<'b>,
    columns: Vec<Column>,
    meanings: HashMap<String, Meaning>,
    lists: Lists<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Meaning {
    /// Its index in `columns`.
    Column(usize),
    Switch(Switch),
    Ignored,
    Unknown,
}

impl<'a, 'b> Plain<'a, 'b> {
    pub fn new(command: &'a Command, api: &'a Api, intake: &'a mut Intake<'b>) -> Self {
        let columns = command.kind.columns().into_iter().map(|(name, example)| Column::new(name, example)).collect();
        Self { command, intake, columns, meanings: HashMap::new(), lists: Lists::new(api) }
    }

    fn meaning(&self, name: &str) -> Meaning {
        let key = key_of(name);
        let ours = OTHER_NAMES.iter().find(|(theirs, _)| *theirs == key).map_or(key.as_str(), |(_, ours)| ours);
        match (Switch::named(name), self.columns.iter().position(|column| column.key == ours)) {
            _ if self.command.ignores(name) => Meaning::Ignored,
            (Some(switch), _) => Meaning::Switch(switch),
            (_, Some(index)) => Meaning::Column(index),
            _ if HARMLESS.split(' ').any(|harmless| harmless == key) => Meaning::Ignored,
            _ => Meaning::Unknown,
        }
    }

    fn cached_meaning(&mut self, name: &str) -> Meaning {
        self.meanings.get(name).copied().unwrap_or_else(|| {
            let meaning = self.meaning(name);
            if self.meanings.len() < MOST_NAMES_CACHED {
                self.meanings.insert(name.to_owned(), meaning);
            }
            meaning
        })
    }

    /// `None` for a token that is switched off.
    fn record(&mut self, row: Row<'_>) -> Result<Option<Record>, String> {
        let (mut record, mut is_off, mut has_scope) = (Record::new(), None, false);
        for (name, value) in row.fields {
            match self.cached_meaning(&name) {
                Meaning::Column(index) => {
                    let column = &self.columns[index];
                    has_scope |= column.name == "scope";
                    if let Some(value) = column.read(value, row.is_csv, &self.lists, self.intake.remarks)?
                        && record.insert(column.name.clone(), value).is_some()
                    {
                        return Err(format!("{} is there twice", column.name));
                    }
                }
                Meaning::Switch(switch) => {
                    is_off = Some(switch.is_off(&name, &value, self.command.date_order)? || is_off == Some(true));
                }
                Meaning::Ignored if value.is_null() || value == "" => {}
                Meaning::Ignored => self.intake.remarks.leave_out(&format!("the column {name}"), None),
                Meaning::Unknown => return Err(format!("a field{}", unknown(&name))),
            }
        }
        match self.command.kind {
            Kind::Tokens if is_off == Some(true) => {
                self.intake.remarks.leave_out("tokens that the file marks as revoked or no longer active", None);
                return Ok(None);
            }
            // As in a header. Importing again cannot add a scope that was forgotten.
            Kind::Tokens if !has_scope => return Err("scope is missing: write \"\" for none".to_owned()),
            Kind::Tokens => return Ok(Some(record)),
            Kind::Users => users::complete(&mut record, self.intake.remarks)?,
            Kind::Clients => {}
        }
        if is_off == Some(true) {
            record.insert("disabled".to_owned(), Value::Bool(true));
        }
        Ok(Some(record))
    }
}

impl Reader for Plain<'_, '_> {
    fn knows(&self, column: &str) -> bool {
        matches!(self.meaning(column), Meaning::Column(_) | Meaning::Switch(_))
    }

    fn usual_header(&self) -> &'static str {
        self.command.kind.usual_header()
    }

    fn is_list(&self, name: &str) -> bool {
        [self.command.kind.name(), "rows", "items", "data"].contains(&key_of(name).as_str())
            && !self.command.ignores(name)
    }

    fn marks_row(&self, name: &str) -> bool {
        let Meaning::Column(index) = self.meaning(name) else { return false };
        self.command.kind.required_columns().iter().any(|names| names.contains(&self.columns[index].name.as_str()))
    }

    fn wrapper(&mut self, row: Row<'_>) -> Result<()> {
        wrapper::check(&row, self.command, |name| self.knows(name))
    }

    fn header(&mut self, names: &[String]) -> Result<()> {
        let mut found = Vec::new();
        for (index, name) in names.iter().enumerate() {
            match self.meaning(name) {
                Meaning::Unknown => ensure!(name.is_empty(), "column {}{}", index + 1, unknown(name)),
                Meaning::Column(column) => {
                    let name = self.columns[column].name.as_str();
                    ensure!(!found.contains(&name), "{name} is there twice");
                    found.push(name);
                }
                Meaning::Switch(_) | Meaning::Ignored => {}
            }
        }
        let required = self.command.kind.required_columns();
        match required.iter().find(|choices| !choices.iter().any(|name| found.contains(name))) {
            Some(choices) => bail!("the header lacks the column {}", choices.join(" or ")),
            None => Ok(()),
        }
    }

    fn row(&mut self, place: Place, row: Result<Row<'_>, String>) -> Result<()> {
        match row.and_then(|row| self.record(row)).transpose() {
            Some(record) => self.intake.add(place, record),
            None => Ok(()),
        }
    }
}

/// Ignoring a column such as `expiry` would bring dead tokens back, so only the operator can decide to.
fn unknown(name: &str) -> String {
    let (shown, argument) = match is_safe_to_show(name) {
        true => (format!(" ({name})"), crate::terminal::quote(name)),
        false => (String::new(), "NAME".to_owned()),
    };
    format!("{shown} is unknown: rename it, or add --ignore-column {argument} if it has no bearing on access")
}
