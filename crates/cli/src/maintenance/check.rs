//! `tokenwheel config check`.

use anyhow::Result;

use crate::serve::{DataLocation, Flags, explain, explain_settings};
use crate::{table, terminal};

const GENERATED: &str = "generated at the first start";

/// Fails as `serve` would, with the same words and exit code. It binds no port, since a server may be running.
pub async fn run(flags: &Flags) -> Result<()> {
    let options = flags.options()?;
    let settings = options.settings()?;
    tokenwheel_server::check_settings(&settings).map_err(explain_settings)?;
    let location = DataLocation::of(&options)?;
    let (master, admin_token) = match location.new_folder()? {
        Some(_) => (location.find_master_key()?, location.find_admin_token()?),
        None => (Some(location.master_key()?), Some(location.admin_token()?)),
    };
    let found = match &master {
        Some(master) => {
            let found = location.database.inspect(&master.key).await;
            Some(found.map_err(|error| explain(error, &location.database, &master.source))?)
        }
        None => None,
    };
    let state = match found {
        Some(found) if found.under_previous_master_key => "still under the previous master key",
        Some(found) if found.needs_migration => "migrated at the next start, after which older releases cannot open it",
        Some(found) if !found.is_new => "ready",
        _ => "set up at the first start",
    };
    let rows = [
        ("listen", settings.listen.to_string()),
        ("issuer", settings.issuer.as_ref().map_or("the listen address", |issuer| issuer.as_str()).to_owned()),
        ("tls", settings.tls.as_ref().map_or("off".to_owned(), |tls| tls.cert.display().to_string())),
        ("mail", settings.smtp.as_ref().map_or("off".to_owned(), ToString::to_string)),
        ("database", format!("{}: {state}", location.database)),
        ("master key", master.map_or(GENERATED.to_owned(), |master| format!("from {}", master.source))),
        ("admin token", admin_token.map_or(GENERATED.to_owned(), |token| format!("from {}", token.source))),
    ];
    let rows = table::render(rows.map(|(name, value)| vec![name.to_owned(), value]));
    terminal::print(&format!("{rows}\n\nThe configuration is valid."))
}
