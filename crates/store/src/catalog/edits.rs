//! Many changes to scopes, clients and providers, of which all are made or none.

use std::collections::BTreeMap;

use tokenwheel_core::Invalid;
use tokenwheel_core::client::Client;
use tokenwheel_core::scope::ScopeDefinition;
use tokenwheel_core::time::Timestamp;

use super::{clients, scopes};
use crate::db::{Conditions, Pending, Tx};
use crate::error::{Result, StoreError};
use crate::logins::providers;
use crate::{Provider, Store};

/// Ends a trial's transaction, so that it is rolled back.
const TRIAL_PASSED: &str = "the trial is over";

type ScopeChange = Box<dyn FnOnce(ScopeDefinition) -> Result<ScopeDefinition, Invalid> + Send>;

pub enum Edit {
    Scope(String, ScopeChange),
    NewClient(Box<Client>),
    /// `reaches_sessions` must be set if it changes lifetimes, grants, audiences or groups.
    Client {
        id: String,
        change: clients::Change<'static>,
        reaches_sessions: bool,
    },
    NewProvider(Box<Provider>),
    Provider(String, providers::Change),
}

impl Store {
    /// Makes the edits in order. Each comes with the words that name it in a refusal. A `dry_run` makes them too, so
    /// that it finds the same faults, and then undoes them.
    pub fn edit_all(&self, edits: Vec<(String, Edit)>, issuer: &str, dry_run: bool, now: Timestamp) -> Pending<'_, ()> {
        let issuer = issuer.to_owned();
        let work = move |tx: Tx| async move {
            let clients = edits.iter().filter_map(|(_, edit)| match edit {
                Edit::Client { id, reaches_sessions, .. } => Some((id.clone(), *reaches_sessions)),
                _ => None,
            });
            let clients = clients.collect();
            lock_first(&tx, clients).await?;
            for (name, edit) in edits {
                make(&tx, edit, &issuer, now).await.map_err(|error| match error {
                    StoreError::Invalid(Invalid(cause)) | StoreError::Conflict(cause) => {
                        Invalid(format!("{name}: {cause}")).into()
                    }
                    other => other,
                })?;
            }
            if dry_run { Err(StoreError::Conflict(TRIAL_PASSED.to_owned())) } else { Ok(()) }
        };
        Box::pin(async move {
            match self.write_catalog(work).await {
                Err(StoreError::Conflict(cause)) if cause == TRIAL_PASSED => Ok(()),
                outcome => outcome,
            }
        })
    }
}

/// Clients and sessions are locked before `meta` everywhere, and the first edit may lock that.
async fn lock_first(tx: &Tx, clients: BTreeMap<String, bool>) -> Result<()> {
    let (mut sessions, mut ids) = (Conditions::default(), Vec::new());
    for (id, reaches_sessions) in &clients {
        clients::lock(tx, id, "FOR NO KEY UPDATE").await?;
        ids.extend(reaches_sessions.then(|| sessions.bind(id)));
    }
    if tx.is_postgres() && !ids.is_empty() {
        let sql = format!(
            "SELECT COUNT(*) FROM (SELECT id FROM sessions WHERE client_id IN ({}) AND revoked_at IS NULL
                ORDER BY id FOR NO KEY UPDATE) locked",
            ids.join(", ")
        );
        tx.one(&sql, &sessions.params, |row| row.take::<u64>()).await?;
    }
    Ok(())
}

async fn make(tx: &Tx, edit: Edit, issuer: &str, now: Timestamp) -> Result<()> {
    let exists = match edit {
        Edit::NewClient(client) => return clients::insert_for_operator(tx, &client).await,
        Edit::NewProvider(provider) => return providers::insert(tx, &provider).await,
        Edit::Scope(name, change) => {
            let change: scopes::Change = Box::new(|before| Ok(Some(change(before?.unwrap_or_default())?)));
            scopes::write(tx, name, now, change).await?.is_some()
        }
        Edit::Client { id, change, .. } => {
            clients::update(tx, &id, issuer, now, clients::as_operator(change)).await?.is_some()
        }
        Edit::Provider(id, change) => providers::update(tx, &id, change).await?.is_some(),
    };
    Ok(Invalid::unless(exists, "it was deleted meanwhile")?)
}
