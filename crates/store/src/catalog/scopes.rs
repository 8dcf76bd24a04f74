//! Scope definitions. Requests read them through the [`Catalog`](crate::Catalog).

use serde_json::{Map, Value, json};
use tokenwheel_core::Invalid;
use tokenwheel_core::scope::{ScopeDefinition, ScopeRules, check_name};
use tokenwheel_core::time::Timestamp;

use crate::Store;
use crate::db::{Pending, Tx, UNKNOWN_VALUE, UnreadableLog, params};
use crate::error::{Result, StoreError};
use crate::feed::{self, FeedEntry};

/// Is given the stored definition, or the error that it is unreadable.
pub(crate) type Change = Box<dyn FnOnce(Result<Option<ScopeDefinition>>) -> Result<Option<ScopeDefinition>> + Send>;

impl Store {
    /// Creates, changes or removes a definition under its lock, and gives back what is there now.
    pub async fn change_scope<F>(&self, name: &str, now: Timestamp, change: F) -> Result<Option<ScopeDefinition>>
    where
        F: FnOnce(Option<ScopeDefinition>) -> Result<Option<ScopeDefinition>, Invalid> + Send + 'static,
    {
        self.write_scope(name.to_owned(), now, Box::new(|before| Ok(change(before?)?))).await
    }

    /// Replaces or removes a definition whole, even one that cannot be read.
    pub fn replace_scope(
        &self,
        name: &str,
        new: Option<ScopeDefinition>,
        now: Timestamp,
    ) -> Pending<'_, Option<ScopeDefinition>> {
        self.write_scope(name.to_owned(), now, Box::new(|_| Ok(new)))
    }

    fn write_scope(&self, name: String, now: Timestamp, change: Change) -> Pending<'_, Option<ScopeDefinition>> {
        self.write_catalog(move |tx| async move { write(&tx, name, now, change).await })
    }
}

pub(crate) async fn write(tx: &Tx, name: String, now: Timestamp, change: Change) -> Result<Option<ScopeDefinition>> {
    check_name(&name)?;
    Invalid::check_id("a defined scope's name", &name)?;
    // There may be no row to lock yet.
    tx.script(tx.lock("SELECT 1 FROM meta FOR UPDATE")).await?;
    let sql = "SELECT definition FROM scopes WHERE name = $1";
    let stored: Option<Option<String>> = tx.optional(sql, &params![name], |row| Ok(row.take().ok())).await?;
    let before = stored.map(|text| parse(tx, &name, text.as_deref())).transpose();
    let after = change(before.clone())?;
    tx.execute("DELETE FROM scopes WHERE name = $1", &params![name]).await?;
    if let Some(definition) = &after {
        definition.validate()?;
        tx.execute("INSERT INTO scopes (name, definition) VALUES ($1, $2)", &params![name, definition]).await?;
    }
    let entry = |definition: Option<ScopeDefinition>| FeedEntry::scope(&name, &definition.unwrap_or_default());
    let is = entry(after.clone());
    if before.ok().map(entry).as_ref() != Some(&is) {
        feed::publish_for_all_tokens(tx, &is, now).await?;
    }
    Ok(after)
}

pub(crate) async fn all(tx: &Tx) -> Result<ScopeRules> {
    let mut rules = ScopeRules::default();
    for (name, text) in rows(tx).await? {
        match parse(tx, &name, text.as_deref()) {
            Ok(definition) => drop(rules.defined.insert(name, definition)),
            Err(_) => drop(rules.unreadable.insert(name)),
        }
    }
    Ok(rules)
}

/// What verifiers need to know of the scopes that not everybody may hold.
pub(crate) async fn restrictions(tx: &Tx) -> Result<Map<String, Value>> {
    let restriction = |(name, text): (String, Option<String>)| {
        let (privileged, user_kind) = match parse(tx, &name, text.as_deref()) {
            Ok(scope) => (scope.privileged, json!(scope.user_kind)),
            // The strictest reading: privileged, and for any kind of user that can be made out.
            Err(_) => {
                let fields: Value = serde_json::from_str(&text.unwrap_or_default()).unwrap_or_default();
                (true, json!(fields["user_kind"].as_str()))
            }
        };
        (privileged || !user_kind.is_null()).then(|| (name, json!({"privileged": privileged, "user_kind": user_kind})))
    };
    Ok(rows(tx).await?.into_iter().filter_map(restriction).collect())
}

pub(crate) fn unreadable(log: &UnreadableLog, name: &str) -> StoreError {
    log.report("scopes", Some(name.to_owned()), format!("definition {UNKNOWN_VALUE}"))
}

async fn rows(tx: &Tx) -> Result<Vec<(String, Option<String>)>> {
    tx.all_readable("SELECT name, definition FROM scopes", &[], |row| Ok((row.key("scopes")?, row.take().ok()))).await
}

fn parse(tx: &Tx, name: &str, text: Option<&str>) -> Result<ScopeDefinition> {
    text.and_then(|text| serde_json::from_str(text).ok()).ok_or_else(|| unreadable(&tx.unreadable, name))
}
