//! `admin branding`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use serde_json::Value;
use tokenwheel_core::branding::Logo;

use super::api::Api;
use super::fields::Fields;
use super::output::Output;
use crate::failure::usage;

const PATH: &[&str] = &["branding"];
const FIELDS: [&str; 4] = ["name", "accent_color", "background_color", "logo"];

#[derive(Subcommand)]
pub enum Command {
    /// Show the branding
    Get,
    /// Change the fields given, and keep the others
    Set(Changes),
}

#[derive(Args)]
#[group(required = true, multiple = true)]
pub struct Changes {
    /// Your service's name
    #[arg(long)]
    name: Option<String>,
    /// The colour of buttons and links, such as '#3b54d6'
    #[arg(long, value_name = "COLOR")]
    accent_color: Option<String>,
    /// The colour behind the content
    #[arg(long, value_name = "COLOR")]
    background_color: Option<String>,
    /// A PNG, JPEG, WebP or SVG image of at most 40 KiB
    #[arg(long, value_name = "FILE")]
    logo: Option<PathBuf>,
    /// Go back to the default for a field. Can be repeated
    #[arg(long, value_name = "FIELD", value_parser = FIELDS)]
    unset: Vec<String>,
}

impl Command {
    pub fn run(self, api: &Api, output: Output) -> Result<()> {
        let mut branding = api.get(PATH)?;
        if let Self::Set(changes) = self {
            branding = api.put(PATH, &changes.applied_to(&branding)?)?;
        }
        if let Some((head, _)) = branding["logo"].as_str().and_then(|url| url.split_once(';'))
            && output == Output::Tables
        {
            branding["logo"] = head.trim_start_matches("data:").to_owned().into();
        }
        output.item(&branding, &FIELDS)
    }
}

impl Changes {
    fn applied_to(self, current: &Value) -> Result<Fields> {
        let logo = self.logo.map(|path| data_url(&path).with_context(|| format!("cannot use {}", path.display())));
        let given = [self.name, self.accent_color, self.background_color, logo.transpose()?];
        let mut fields = Fields::default();
        for (name, value) in FIELDS.into_iter().zip(given) {
            let value = match (value, self.unset.iter().any(|unset| unset == name)) {
                (Some(_), true) => return Err(usage(format!("{name} is both set and unset"))),
                (Some(value), false) => value.into(),
                (None, true) => Value::Null,
                (None, false) => current[name].clone(),
            };
            fields = fields.with(name, Some(value));
        }
        Ok(fields)
    }
}

fn data_url(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(Logo::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(Logo::new(bytes)?.into())
}
