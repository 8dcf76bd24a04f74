//! App keys: what an application shows on every call, with or without a user.
//! Requests read them through the [`Catalog`](crate::Catalog).

use std::collections::HashMap;

use serde_json::Value;
use tokenwheel_core::Invalid;
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::secret::Digest;
use tokenwheel_core::time::Timestamp;

use super::clients;
use crate::Store;
use crate::db::{Pending, Row, Tx, params};
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AppKey {
    pub id: String,
    pub client_id: String,
    /// Only servers that run with this environment accept it.
    pub environment: String,
    /// The key's SHA-256.
    pub digest: Digest,
    pub created_at: Timestamp,
}

/// The part of a client's settings that is about its app keys.
#[derive(Clone, Copy, Debug)]
pub struct AppKeyRules {
    pub disabled: bool,
    pub require_app_key: bool,
    pub forbid_never_issued_tokens: bool,
}

impl Store {
    /// False if there is no such client.
    pub fn create_app_key(&self, key: AppKey) -> Pending<'_, bool> {
        Box::pin(async move {
            Invalid::check_id("environment", &key.environment)?;
            self.write_catalog(move |tx| async move {
                if clients::lock(&tx, &key.client_id, "FOR KEY SHARE").await?.is_none() {
                    return Ok(false);
                }
                let sql =
                    "INSERT INTO app_keys (id, client_id, environment, digest, created_at) VALUES ($1, $2, $3, $4, $5)";
                tx.execute(sql, &params![key.id, key.client_id, key.environment, key.digest, key.created_at]).await?;
                Ok(true)
            })
            .await
        })
    }

    /// False if the client has no such key.
    pub fn delete_app_key(&self, client_id: &str, id: &str) -> Pending<'_, bool> {
        let (client_id, id) = (client_id.to_owned(), id.to_owned());
        let sql = "DELETE FROM app_keys WHERE client_id = $1 AND id = $2";
        self.write_catalog(move |tx| async move { Ok(tx.execute(sql, &params![client_id, id]).await? > 0) })
    }
}

/// The clients that have app keys or may require them.
pub(crate) async fn clients(tx: &Tx) -> Result<HashMap<String, AppKeyRules>> {
    let sql = r#"SELECT id, settings FROM clients WHERE id IN (SELECT client_id FROM app_keys)
        OR settings LIKE '%"require_app_key":true%' OR settings NOT LIKE '%"require_app_key":false%'"#;
    Ok(tx.all_readable(sql, &[], |row| Ok((row.key("clients")?, read_rules(row)))).await?.into_iter().collect())
}

/// Verifiers enforce these without asking, so an unreadable client must be listed too. A rule that cannot
/// be made out is taken at its strictest.
fn read_rules(row: &mut Row<'_>) -> AppKeyRules {
    let text: String = row.take().unwrap_or_default();
    if let Ok(ClientSettings { disabled, require_app_key, forbid_never_issued_tokens, .. }) = row.parse_json(&text) {
        return AppKeyRules { disabled, require_app_key, forbid_never_issued_tokens };
    }
    let fields: Value = serde_json::from_str(&text).unwrap_or_default();
    let rule = |name: &str| fields[name].as_bool().unwrap_or(true);
    AppKeyRules {
        disabled: rule("disabled"),
        require_app_key: rule("require_app_key"),
        forbid_never_issued_tokens: rule("forbid_never_issued_tokens"),
    }
}

pub(crate) async fn all(tx: &Tx) -> Result<HashMap<Digest, AppKey>> {
    let keys = tx.all_readable("SELECT id, client_id, environment, digest, created_at FROM app_keys", &[], |row| {
        Ok(AppKey {
            id: row.key("app_keys")?,
            client_id: row.take()?,
            environment: row.take()?,
            digest: row.take()?,
            created_at: row.take()?,
        })
    });
    Ok(keys.await?.into_iter().map(|key| (key.digest, key)).collect())
}
