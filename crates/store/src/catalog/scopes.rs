//! Scope definitions. Requests read them through the [`Catalog`](crate::Catalog).

use tokenwheel_core::Invalid;
use tokenwheel_core::scope::{ScopeDefinition, ScopeRules, check_name};
use tokenwheel_core::time::Timestamp;

use crate::Store;
use crate::db::{Json, Pending, Tx, params};
use crate::error::Result;
use crate::feed::{self, FeedEntry};

type Change = Box<dyn FnOnce(Option<ScopeDefinition>) -> Result<Option<ScopeDefinition>, Invalid> + Send>;

impl Store {
    /// Creates, changes or removes a definition under its lock, and gives back what is there now.
    pub async fn change_scope<F>(&self, name: &str, now: Timestamp, change: F) -> Result<Option<ScopeDefinition>>
    where
        F: FnOnce(Option<ScopeDefinition>) -> Result<Option<ScopeDefinition>, Invalid> + Send + 'static,
    {
        self.change_scope_boxed(name, now, Box::new(change)).await
    }

    fn change_scope_boxed<'a>(
        &'a self,
        name: &'a str,
        now: Timestamp,
        change: Change,
    ) -> Pending<'a, Option<ScopeDefinition>> {
        Box::pin(async move {
            check_name(name)?;
            Invalid::check_id("a defined scope's name", name)?;
            let name = name.to_owned();
            self.write_catalog(move |tx| async move {
                // There may be no row to lock yet.
                tx.script(tx.lock("SELECT 1 FROM meta FOR UPDATE")).await?;
                let before: Option<ScopeDefinition> = tx
                    .optional("SELECT definition FROM scopes WHERE name = $1", &params![name], |row| row.json())
                    .await?;
                let after = change(before.clone())?;
                tx.execute("DELETE FROM scopes WHERE name = $1", &params![name]).await?;
                if let Some(definition) = &after {
                    definition.validate()?;
                    tx.execute(
                        "INSERT INTO scopes (name, definition) VALUES ($1, $2)",
                        &params![name, Json(definition)],
                    )
                    .await?;
                }
                let [was, is] =
                    [before, after.clone()].map(|definition| FeedEntry::scope(&name, &definition.unwrap_or_default()));
                if was != is {
                    feed::publish_for_all_tokens(&tx, &is, now).await?;
                }
                Ok(after)
            })
            .await
        })
    }
}

pub(crate) async fn all(tx: &Tx) -> Result<ScopeRules> {
    let definitions =
        tx.all("SELECT name, definition FROM scopes", &[], |row| Ok((row.key("scopes")?, row.json()?))).await?;
    Ok(ScopeRules(definitions.into_iter().collect()))
}
