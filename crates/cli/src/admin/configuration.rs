//! `admin apply` and `admin export`: scopes, clients and providers as a TOML or JSON file.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use serde_json::{Map, Value};

use super::api::Api;
use super::fields::{Fields, read_duration};
use super::output::Output;
use crate::input::{read_file, read_text, variable};
use crate::terminal::escape;

/// Each list, and the field that names its entries.
const LISTS: [(&str, &str); 3] = [("scopes", "name"), ("clients", "client_id"), ("providers", "id")];
/// TOML has no null, so an entry lists such fields under this name.
const NULLS: &str = "unset";

#[derive(Args)]
pub struct Apply {
    /// A TOML or JSON file, or - for standard input
    file: PathBuf,
    /// Print the difference, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Apply {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let report = api.post(&["configuration"], &self.read()?.with("dry_run", Some(self.dry_run)))?;
        output.either(&report, || describe(&report))
    }

    fn read(&self) -> Result<Fields> {
        let read = || {
            let text = if self.file == Path::new("-") { read_text(io::stdin()) } else { read_file(&self.file) }?;
            let (mut document, mut fields) = (parse(&text)?, Fields::default());
            for (list, key) in LISTS {
                let Some(mut entries) = document.remove(list) else { continue };
                let entries_mut = entries
                    .as_array_mut()
                    .with_context(|| format!("{list} must be a list: in TOML, start each entry with [[{list}]]"))?;
                for (index, entry) in entries_mut.iter_mut().enumerate() {
                    let name = entry[key].as_str().map_or_else(|| (index + 1).to_string(), |id| format!("{id:?}"));
                    self.resolve(entry).with_context(|| format!("entry {name} of {list}"))?;
                }
                fields = fields.with(list, Some(entries));
            }
            match document.keys().next() {
                Some(name) => bail!("{name:?} is not one of scopes, clients and providers"),
                None => Ok(fields),
            }
        };
        read().with_context(|| format!("nothing was changed: cannot use {}", self.file.display()))
    }

    /// Puts in the seconds, the nulls and the secret that the entry stands for.
    fn resolve(&self, entry: &mut Value) -> Result<()> {
        let entry = entry.as_object_mut().context("it must be a table of fields")?;
        entry.iter_mut().try_for_each(|(name, value)| read_duration(name, value)).map_err(anyhow::Error::msg)?;
        if let Some(names) = entry.remove(NULLS) {
            for name in
                serde_json::from_value::<Vec<String>>(names).map_err(|_| anyhow!("{NULLS} must be a list of names"))?
            {
                ensure!(entry.insert(name.clone(), Value::Null).is_none(), "{name} is both set and listed in {NULLS}");
            }
        }
        let mut take = |name: &str| match entry.remove(name) {
            Some(Value::String(text)) => Ok(Some(text)),
            None => Ok(None),
            Some(_) => Err(anyhow!("{name} must be a string")),
        };
        // Neither name is shown, since it may be the secret itself in the wrong field.
        let secret = match (take("client_secret_env")?, take("client_secret_file")?) {
            (Some(_), Some(_)) => bail!("give client_secret_env or client_secret_file, not both"),
            (Some(name), None) => {
                variable(&name)?.context("the variable that client_secret_env names is unset or empty")?
            }
            (None, Some(path)) => read_file(&self.file.parent().unwrap_or(Path::new("")).join(path))
                .context("cannot read the file that client_secret_file names")?,
            (None, None) => {
                let is_template = |text: &str| {
                    text.starts_with("${")
                        || text.starts_with("{{")
                        || text.strip_prefix('$').is_some_and(|name| {
                            name.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'))
                        })
                };
                ensure!(
                    !entry.get("client_secret").and_then(Value::as_str).is_some_and(is_template),
                    "client_secret is taken as it is written: name a variable with client_secret_env"
                );
                return Ok(());
            }
        };
        ensure!(
            entry.insert("client_secret".to_owned(), secret.trim().into()).is_none(),
            "client_secret is given twice"
        );
        Ok(())
    }
}

/// TOML's own messages quote the line, which may hold a secret.
fn parse(text: &str) -> Result<Map<String, Value>> {
    if text.trim_start().starts_with('{') {
        return serde_json::from_str(text).context("it is not valid JSON");
    }
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let line =
            error.span().and_then(|span| text.get(..span.start)).map_or(0, |before| before.matches('\n').count()) + 1;
        anyhow!("it is neither a JSON object nor TOML: line {line}: {}", error.message())
    })?;
    ensure!(!table.is_empty(), "it is empty");
    Ok(serde_json::from_value(serde_json::to_value(table)?)?)
}

fn describe(report: &Value) -> String {
    let changes = report["changes"].as_array().map_or(&[][..], Vec::as_slice);
    let mut lines = Vec::new();
    for change in changes {
        let sign = if change["created"] == true { '+' } else { '~' };
        lines.push(format!(
            "{sign} {} {}",
            change["kind"].as_str().unwrap_or_default(),
            change["id"].as_str().unwrap_or_default()
        ));
        lines.extend(change["fields"].as_object().into_iter().flatten().map(|(name, field)| {
            match (field.get("from"), field.get("to")) {
                (Some(from), Some(to)) => format!("    {name}: {from} -> {to}"),
                (None, Some(to)) => format!("    {name}: {to}"),
                _ => format!("    {name}: (new, not shown)"),
            }
        }));
        if change["kind"] == "provider" && change["created"] == true && change["fields"].get("client_secret").is_none()
        {
            lines.push("    client_secret: (none, which most providers refuse)".to_owned());
        }
        lines.extend(
            change["generated_secret"]
                .as_str()
                .map(|secret| format!("    client_secret: {secret} (generated, and not shown again)")),
        );
    }
    let created = changes.iter().filter(|change| change["created"] == true).count();
    let counts = format!("{created} created, {} changed, {} unchanged.", changes.len() - created, report["unchanged"]);
    lines.push(if report["dry_run"] == true { format!("Nothing was applied. It would be: {counts}") } else { counts });
    lines.iter().map(|line| escape(line)).collect::<Vec<_>>().join("\n")
}

pub fn export(api: &Api, output: Output) -> Result<()> {
    let document = api.get(&["configuration"])?;
    let mut for_toml = document.clone();
    for (list, _) in LISTS {
        for entry in for_toml[list].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
            let nulls: Vec<String> =
                entry.iter().filter(|(_, value)| value.is_null()).map(|(name, _)| name.clone()).collect();
            entry.extend((!nulls.is_empty()).then(|| (NULLS.to_owned(), nulls.into())));
        }
    }
    drop_nulls(&mut for_toml);
    // An empty list would keep a person from adding the first entry below it.
    if let Some(lists) = for_toml.as_object_mut().filter(|lists| lists.values().any(|list| list[0].is_object())) {
        lists.retain(|_, list| list[0].is_object());
    }
    let text = toml::to_string(&for_toml).context("cannot write TOML: give --json")?;
    output.either(&document, || text.trim_end().to_owned())
}

/// Within a field, a null means the same as nothing.
fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, value| !value.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}
