//! Finds each setting's value: flag beats variable beats file.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueHint, value_parser};
use toml::Value;

use super::location::DataLocation;
use super::options::Options;
use crate::failure::usage;
use crate::input::{read_file, variable};

const AFTER_HELP: &str = "\
Every flag is also a variable (TOKENWHEEL_DATA_DIR) and a key in the --config file (data_dir).
Flag beats variable beats file. A DURATION is seconds, or has units: 15m, 12h, 30d.

TOKENWHEEL_MASTER_KEY and TOKENWHEEL_ADMIN_TOKEN, or their _FILE forms, have no flags.
They are generated into the data folder together with a new SQLite database. PostgreSQL requires them.

TOKENWHEEL_SMTP_URL, or its _FILE form, names the mail server: smtp://USER:PASSWORD@HOST:587 or smtps://.";

/// What was given on the command line.
pub struct Flags(ArgMatches);

impl Flags {
    pub fn options(&self) -> Result<Options> {
        let path = match self.0.get_one::<PathBuf>("config") {
            Some(path) => Some(path.clone()),
            None => variable("TOKENWHEEL_CONFIG")?.map(PathBuf::from),
        };
        let mut file = path.as_deref().map(read_config).transpose()?.unwrap_or_default();
        let mut options = Options::from_arg_matches(&self.0)?;
        for setting in declared().get_arguments().filter(|setting| !self.0.contains_id(setting.get_id().as_str())) {
            let key = setting.get_id().as_str();
            let name = format!("TOKENWHEEL_{}", key.to_uppercase());
            let from_variable = variable(&name)?.map(|text| Given { source: name, values: vec![text.into()] });
            if let Some(given) = from_variable.or_else(|| file.remove(key)) {
                options.update_from_arg_matches(&given.parse(setting)?)?;
            }
        }
        Ok(options)
    }
}

/// A setting's value from a variable or the file.
struct Given {
    source: String,
    values: Vec<OsString>,
}

impl Given {
    /// Reads it exactly as the flag would be read. The error leaves out the value, which may be secret.
    fn parse(&self, setting: &Arg) -> Result<ArgMatches> {
        let flag = OsString::from(format!("--{}=", setting.get_long().unwrap_or_default()));
        let arguments = self.values.iter().map(|value| OsString::from_iter([flag.as_os_str(), value]));
        declared().try_get_matches_from(arguments).map_err(|error| {
            let choices = setting.get_possible_values();
            let choices: Vec<_> = choices.iter().filter(|c| !c.is_hide_set()).map(|c| c.get_name()).collect();
            let cause = match error.source() {
                _ if !choices.is_empty() => format!("give one of {}", choices.join(", ")),
                Some(cause) if cause.is::<std::num::ParseIntError>() => "give a whole number".to_owned(),
                Some(cause) => cause.to_string(),
                None => error.kind().to_string(),
            };
            usage(format!("{} is not valid: {cause}", self.source))
        })
    }
}

fn declared() -> Command {
    Options::augment_args(Command::new("serve").no_binary_name(true))
}

fn read_config(path: &Path) -> Result<BTreeMap<String, Given>> {
    let text = read_file(path).with_context(|| format!("cannot read {}", path.display()))?;
    // The parser's full message quotes the line, which may hold a password.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let line = 1 + text.bytes().take(error.span().map_or(0, |span| span.start)).filter(|&b| b == b'\n').count();
        let cause = text.lines().nth(line - 1).and_then(lookalike).unwrap_or(error.message());
        usage(format!("{}, line {line}, is not valid TOML: {cause}", path.display()))
    })?;
    let declared = declared();
    let mut found = BTreeMap::new();
    for (written, value) in table {
        let (key, source) = (written.replace('-', "_"), format!("{written} in {}", path.display()));
        let Some(setting) = declared.get_arguments().find(|setting| setting.get_id() == &key) else {
            return Err(usage(format!("{source} is not a setting: {}", advice(&key, &declared))));
        };
        let items = match value {
            Value::Array(items) if matches!(setting.get_action(), ArgAction::Append) => items,
            single => vec![single],
        };
        let values = items.into_iter().map(|item| as_argument(item, setting, path)).collect::<Result<_, _>>();
        let values = values.map_err(|cause| usage(format!("{source} is not valid: {cause}")))?;
        if found.insert(key, Given { source: source.clone(), values }).is_some() {
            return Err(usage(format!("{source} is set twice, with - and with _")));
        }
    }
    Ok(found)
}

/// What a copy from a web page or a word processor brings along, and an editor does not show.
fn lookalike(line: &str) -> Option<&'static str> {
    line.chars().find_map(|c| match c {
        '\u{a0}' | '\u{2000}'..='\u{200d}' | '\u{202f}' | '\u{3000}' => {
            Some("it holds a no-break or invisible space: type the line again")
        }
        '\u{2018}'..='\u{201e}' => Some("it holds curly quotes: use straight ones"),
        _ => None,
    })
}

fn as_argument(value: Value, setting: &Arg, file: &Path) -> Result<OsString, String> {
    match value {
        Value::String(text) if text.is_empty() => Err("it is empty; leave it out to get the default".to_owned()),
        Value::String(text) if setting.get_value_hint() == ValueHint::AnyPath => Ok(beside(file, &text).into()),
        Value::String(text) => Ok(text.into()),
        Value::Integer(number) if setting.get_value_hint() != ValueHint::AnyPath => Ok(number.to_string().into()),
        Value::Boolean(flag) if setting.get_value_hint() != ValueHint::AnyPath => Ok(flag.to_string().into()),
        other => Err(format!("it takes no {}", other.type_str())),
    }
}

fn beside(file: &Path, path: &str) -> PathBuf {
    file.parent().unwrap_or(file).join(path)
}

fn advice(unknown_key: &str, declared: &Command) -> String {
    if ["master_key", "previous_master_key", "admin_token", "smtp_url"]
        .iter()
        .any(|secret| unknown_key.starts_with(secret))
    {
        return format!("use the variable TOKENWHEEL_{}", unknown_key.to_uppercase());
    }
    let keys: Vec<_> = declared.get_arguments().map(|setting| setting.get_id().as_str()).collect();
    format!("the settings are {}", keys.join(", "))
}

impl Args for Flags {
    fn augment_args(command: Command) -> Command {
        let config = Arg::new("config").long("config").value_name("FILE").value_parser(value_parser!(PathBuf));
        Options::augment_args(command.arg(config.help("The server's TOML file, whose keys are the flags of `serve`")))
            .after_help(AFTER_HELP)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}

/// The same settings, for commands that need only the database. The help shows only the flags that lead to it.
pub struct LocationFlags(Flags);

impl LocationFlags {
    pub fn location(&self) -> Result<DataLocation> {
        DataLocation::of(&self.0.options()?)
    }
}

impl Args for LocationFlags {
    fn augment_args(command: Command) -> Command {
        let declared = declared();
        let ids = declared.get_arguments().map(|setting| setting.get_id().as_str());
        ids.filter(|id| !matches!(*id, "data_dir" | "database"))
            .fold(Flags::augment_args(command), |command, id| command.mut_arg(id, |setting| setting.hide(true)))
            .after_help("The database and the master key are found as `tokenwheel serve` finds them.")
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for LocationFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Flags::from_arg_matches(matches).map(Self)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.update_from_arg_matches(matches)
    }
}
