//! Users, clients and scopes that differ between a backup and the later database keep only the rights
//! that both give them. If either side is unreadable, the later row is taken as it is.

use serde_json::{Map, Value, json};
use tokenwheel_core::client::ClientSettings;
use tokenwheel_core::scope::{ScopeDefinition, ScopeSet};
use tokenwheel_core::sharing::{carries_authority, value_of};
use tokenwheel_core::time::Timestamp;
use tokenwheel_core::user::{Attributes, Standing, User};

use crate::catalog::clients;
use crate::db::{Json, Tx, params};
use crate::error::{Result, if_readable};
use crate::feed::{self, FeedEntry};
use crate::users;

/// Client fields that come from the backup as they are. All but these and the next two kinds are the
/// later ones, so a credential or a safeguard is never undone, whatever its name.
const FROM_BACKUP: &[&str] = &["name"];
/// Lists that keep what both have.
const IN_BOTH: &[&str] = &[
    "scopes",
    "default_scopes",
    "added_scopes",
    "redirect_uris",
    "grant_types",
    "handoff_from",
    "exchange_from",
    "post_logout_redirect_uris",
];
/// Switches, with the value that wins if either has it.
const STRICTER: &[(&str, bool)] = &[
    ("disabled", true),
    ("allow_privileged", false),
    ("allow_sign_up", false),
    ("resource_server", false),
    ("user_tokens", false),
];

pub(super) async fn all(tx: &Tx, now: Timestamp) -> Result<()> {
    narrow_users(tx, now).await?;
    narrow_attributes(tx).await?;
    narrow_groups_and_claims(tx).await?;
    narrow_clients(tx, now).await?;
    narrow_scopes(tx, now).await
}

async fn narrow_users(tx: &Tx, now: Timestamp) -> Result<()> {
    let sql = "SELECT b.id, l.disabled, l.permissions FROM main.users b JOIN later.users l ON l.id = b.id
        WHERE b.disabled <> l.disabled OR b.permissions IS NOT l.permissions";
    let differing: Vec<(String, bool, Option<ScopeSet>)> =
        tx.all(sql, &[], |row| Ok((row.take()?, row.take()?, row.nullable()?))).await?;
    for (id, disabled, permissions) in differing {
        let Some(User { mut standing, .. }) = if_readable(users::find(tx, &id, "").await)?.flatten() else {
            take_later(tx, "users", "disabled, permissions", &id).await?;
            continue;
        };
        standing.disabled |= disabled;
        standing.permissions = match (standing.permissions, permissions) {
            (Some(earlier), Some(later)) => Some(earlier.filter(|name| later.contains(name))),
            (earlier, later) => earlier.or(later),
        };
        let sql = "UPDATE main.users SET disabled = $2, permissions = $3 WHERE id = $1";
        tx.execute(sql, &params![id, standing.disabled, standing.permissions]).await?;
        feed::publish_for_all_tokens(tx, &FeedEntry::user(&id, &standing), now).await?;
    }
    Ok(())
}

/// Attributes are as in the backup, but one that was removed stays so, and the later word holds on those that apps
/// base access on.
async fn narrow_attributes(tx: &Tx) -> Result<()> {
    let sql = "SELECT b.id, l.attributes FROM main.users b JOIN later.users l ON l.id = b.id WHERE b.attributes <> l.attributes";
    let differing: Vec<(String, Option<Attributes>)> =
        tx.all(sql, &[], |row| Ok((row.key("users")?, if_readable(row.json())?))).await?;
    for (id, later) in differing {
        let Some((before, later)) = if_readable(users::find(tx, &id, "").await)?.flatten().zip(later) else {
            take_later(tx, "users", "attributes", &id).await?;
            continue;
        };
        let kept = before.attributes.iter().filter_map(|(name, earlier)| {
            let later = value_of(&later, name)?;
            let grants_access = carries_authority(name) || matches!(name.as_str(), "email" | "phone_number");
            Some((name.clone(), if grants_access { later } else { earlier }.clone()))
        });
        let after = User { attributes: kept.collect(), ..before.clone() };
        let attributes = Json(&after.attributes);
        tx.execute("UPDATE main.users SET attributes = $2, email_key = NULL WHERE id = $1", &params![id, attributes])
            .await?;
        if_readable(users::reviews::note_changes(tx, &before, &after).await)?;
    }
    Ok(())
}

/// A user keeps the groups and the claims that both sides have. For a claim, the later value holds.
async fn narrow_groups_and_claims(tx: &Tx) -> Result<()> {
    let sql = format!(
        "SELECT u.id, {} FROM later.users u JOIN main.users b ON b.id = u.id
         WHERE b.member_of IS NOT u.member_of OR b.claims IS NOT u.claims",
        users::STANDING_COLUMNS
    );
    let differing: Vec<(String, Option<Standing>)> =
        tx.all(&sql, &[], |row| Ok((row.key("users")?, if_readable(users::read_standing(row))?))).await?;
    for (id, later) in differing {
        let Some((User { standing: before, .. }, mut kept)) =
            if_readable(users::find(tx, &id, "").await)?.flatten().zip(later)
        else {
            take_later(tx, "users", "member_of, claims", &id).await?;
            continue;
        };
        kept.groups.retain(|group| before.groups.contains(group));
        kept.claims.retain(|name, _| before.claims.contains_key(name));
        let sql = "UPDATE main.users SET member_of = $2, claims = $3 WHERE id = $1";
        tx.execute(sql, &params![id, Json(&kept.groups), Json(&kept.claims)]).await?;
    }
    Ok(())
}

async fn narrow_clients(tx: &Tx, now: Timestamp) -> Result<()> {
    let sql = "SELECT b.id, l.settings FROM main.clients b JOIN later.clients l ON l.id = b.id WHERE b.settings <> l.settings";
    let differing: Vec<(String, Option<ClientSettings>)> =
        tx.all(sql, &[], |row| Ok((row.key("clients")?, if_readable(row.json())?))).await?;
    for (id, later) in differing {
        let Some((mut client, later)) = if_readable(clients::find(tx, &id, "").await)?.flatten().zip(later) else {
            take_later(tx, "clients", "settings", &id).await?;
            continue;
        };
        let disabled = client.settings.disabled || later.disabled;
        client.settings = merged(&client.settings, &later).unwrap_or_else(|| later.clone());
        // Such as a code flow with no redirect URI left.
        if client.validate().is_err() {
            client.settings = later;
        }
        client.settings.disabled = disabled;
        tx.execute("UPDATE main.clients SET settings = $2 WHERE id = $1", &params![id, client.settings]).await?;
        feed::publish_for_all_tokens(tx, &FeedEntry::client(&client), now).await?;
    }
    Ok(())
}

async fn take_later(tx: &Tx, table: &str, columns: &str, id: &str) -> Result<()> {
    let sql = format!(
        "UPDATE main.{table} SET ({columns}) = (SELECT {columns} FROM later.{table} WHERE id = $1) WHERE id = $1"
    );
    tx.execute(&sql, &params![id]).await.map(drop)
}

fn merged(earlier: &ClientSettings, later: &ClientSettings) -> Option<ClientSettings> {
    let earlier = serde_json::to_value(earlier).ok()?;
    let mut fields: Map<String, Value> = serde_json::to_value(later).and_then(serde_json::from_value).ok()?;
    for (name, value) in &mut fields {
        let Some(before) = earlier.get(name) else { continue };
        if FROM_BACKUP.contains(&name.as_str())
            || STRICTER.iter().any(|(switch, wins)| switch == name && json!(wins) == *before)
        {
            *value = before.clone();
        } else if IN_BOTH.contains(&name.as_str()) {
            let before = before.as_array()?;
            value.as_array_mut()?.retain(|item| before.contains(item));
        }
    }
    serde_json::from_value(fields.into()).ok()
}

/// The backup's definitions, with the restrictions that were added since, and sharing no more than the later ones.
async fn narrow_scopes(tx: &Tx, now: Timestamp) -> Result<()> {
    let sql = "SELECT name, COALESCE(b.definition, l.definition), COALESCE(l.definition, '{}')
        FROM main.scopes b FULL JOIN later.scopes l USING (name) WHERE b.definition IS NOT l.definition";
    let differing: Vec<(String, Option<(ScopeDefinition, ScopeDefinition)>)> = tx
        .all(sql, &[], |row| Ok((row.key("scopes")?, if_readable(row.json())?.zip(if_readable(row.json())?))))
        .await?;
    for (name, both) in differing {
        let Some((mut definition, later)) = both else {
            tx.execute("INSERT OR REPLACE INTO main.scopes SELECT * FROM later.scopes WHERE name = $1", &params![name])
                .await?;
            feed::publish_for_all_tokens(tx, &FeedEntry::Scope { name, privileged: true, user_kind: None }, now)
                .await?;
            continue;
        };
        // An empty list would leave it to each client's `scope_defaults`, which may share more.
        definition.attributes.retain(|name| later.attributes.contains(name));
        if definition.attributes.is_empty() {
            definition.attributes = later.attributes;
        }
        definition.institution_attributes = later.institution_attributes;
        definition.claims = later.claims;
        definition.verification = later.verification;
        definition.required &= later.required;
        definition.privileged |= later.privileged;
        definition.user_kind = later.user_kind.or(definition.user_kind);
        let sql = "INSERT OR REPLACE INTO main.scopes (name, definition) VALUES ($1, $2)";
        tx.execute(sql, &params![name, definition]).await?;
        feed::publish_for_all_tokens(tx, &FeedEntry::scope(&name, &definition), now).await?;
    }
    Ok(())
}
